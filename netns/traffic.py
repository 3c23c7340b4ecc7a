#!/usr/bin/python3
"""Traffic between the hosts of a lab: numbered constant-rate flows, and captures sent again."""

import argparse
import ipaddress
import itertools
import json
import os
import random
import signal
import socket
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

SEQUENCE = struct.Struct("!I")
UDP_HEADER = struct.Struct("!HHHH")
# Linux's numbers for options that Python does not name.
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
TIMESPEC = struct.Struct("@ll")


def paced(count: int, rate: float) -> Iterator[int]:
    """Counts at `rate` a second, catching up after a stall."""
    start = time.monotonic()
    for number in range(count):
        if (wait := start + number / rate - time.monotonic()) > 0:
            time.sleep(wait)
        yield number


def flow_socket(host: str, device: str) -> tuple[socket.socket, str]:
    """Opens a socket for `host`, whose multicast goes through `device`, and resolves the name."""
    family, *_, address = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)[0]
    sock = socket.socket(family, socket.SOCK_DGRAM)
    if ipaddress.ip_address(address[0]).is_multicast:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
    return sock, str(address[0])


def join(sock: socket.socket, group: str, device: str) -> None:
    packed = socket.inet_pton(sock.family, group)
    index = struct.pack("@i", socket.if_nametoindex(device))
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, packed + bytes(4) + index)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + index)


def send(args: argparse.Namespace) -> None:
    sock, address = flow_socket(args.address, args.device)
    for number in paced(round(args.rate * args.seconds), args.rate):
        try:
            sock.sendto(SEQUENCE.pack(number).ljust(args.size, b"."), (address, args.port))
        except OSError:
            # A packet that finds no route is lost like any other, and the receiver counts it so.
            continue


def summarise(arrivals: list[tuple[int, float]], sent: int, rate: float) -> dict[str, float]:
    """Sums up (sequence number, time) pairs. A gap is a silence, or a run of lost packets."""
    first: dict[int, float] = {}
    for number, when in arrivals:
        first.setdefault(number, when)
    highest = itertools.accumulate(first, max)
    silences = (b - a for a, b in itertools.pairwise(first.values()))
    losses = ((b - a) / rate for a, b in itertools.pairwise([-1, *sorted(first), sent]))
    return {
        "sent": sent,
        "delivered": len(first),
        "percent": round(100 * len(first) / sent, 2),
        "duplicates": len(arrivals) - len(first),
        "reordered": sum(number < high for number, high in zip(first, highest, strict=True)),
        "longest_gap_s": round(max(itertools.chain(silences, losses)), 3),
    }


def receive(args: argparse.Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sock, address = flow_socket(args.address, args.device)
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 16 << 20)
    # The kernel's arrival times keep this process's own scheduling out of the gaps.
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    if ipaddress.ip_address(address).is_multicast:
        join(sock, address, args.device)
    arrivals: list[tuple[int, float]] = []
    try:
        sock.bind(("", args.port))
        while True:
            data, [(*_, stamp)], *_ = sock.recvmsg(SEQUENCE.size, socket.CMSG_SPACE(TIMESPEC.size))
            seconds, nanoseconds = TIMESPEC.unpack(stamp)
            arrivals.append((SEQUENCE.unpack(data)[0], seconds + nanoseconds / 1e9))
    except KeyboardInterrupt:
        print(json.dumps(summarise(arrivals, round(args.rate * args.seconds), args.rate)))


def scan(args: argparse.Namespace) -> None:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    network = ipaddress.IPv4Network(args.prefix)
    for number in paced(network.num_addresses - 2, args.rate):
        sock.sendto(b"scan", (str(network[number + 1]), 9))


@dataclass(frozen=True)
class Datagram:
    source_port: int
    port: int
    payload: bytes


def read_capture(path: Path) -> list[Datagram]:
    """Reads the UDP over IPv4 of an Ethernet capture that tcpdump wrote on this machine."""
    data = path.read_bytes()
    datagrams = []
    offset = 24
    while offset < len(data):
        (length,) = struct.unpack_from("=I", data, offset + 8)
        frame = data[offset + 16 : offset + 16 + length]
        offset += 16 + length
        if frame[12:15] == b"\x08\x00\x45" and frame[23] == socket.IPPROTO_UDP:
            source_port, port, size, _ = UDP_HEADER.unpack_from(frame, 34)
            datagrams.append(Datagram(source_port, port, frame[42 : 34 + size]))
    if not datagrams:
        sys.exit(f"{path} holds no UDP datagrams")
    return datagrams


def flip(payload: bytes, bit: int) -> bytes:
    return (int.from_bytes(payload, "big") ^ (1 << bit)).to_bytes(len(payload), "big")


def damage(payload: bytes, rng: random.Random) -> bytes:
    """Makes a copy that differs: cut short, lengthened, or with a bit or a few bytes changed."""
    at = rng.randrange(len(payload))
    run = rng.randint(1, 4)
    copy = rng.choice(
        [
            payload[:at],
            payload + rng.randbytes(rng.randint(1, 64)),
            flip(payload, rng.randrange(8 * len(payload))),
            payload[:at] + rng.randbytes(run) + payload[at + run :],
            payload[:at] + rng.choice([b"\x00", b"\xff"]) * run + payload[at + run :],
        ]
    )
    return damage(payload, rng) if copy == payload else copy


def replay(args: argparse.Namespace) -> None:
    captured = read_capture(args.capture)
    rng = random.Random(args.seed)
    if args.damage:
        copies = [(d, damage(d.payload, rng)) for d in rng.choices(captured, k=args.damage)]
    elif args.flip_each_bit:
        copies = [(d, flip(d.payload, bit)) for d in captured for bit in range(8 * len(d.payload))]
    else:
        copies = [(d, d.payload) for d in captured]
    # A raw socket can send from the port that the daemon on this host holds.
    sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
    address = socket.gethostbyname(args.address)
    for number in paced(len(copies), args.rate):
        original, payload = copies[number]
        header = UDP_HEADER.pack(original.source_port, original.port, 8 + len(payload), 0)
        sock.sendto(header + payload, (address, 0))
    print(len(copies))


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(description=__doc__)
    commands = top.add_subparsers(required=True)

    flow = argparse.ArgumentParser(add_help=False)
    flow.add_argument("address", help="the receiver, or a multicast group")
    flow.add_argument("port", type=int)
    flow.add_argument("--rate", type=float, default=100, help="packets a second")
    flow.add_argument("--seconds", type=float, default=10)
    flow.add_argument("--device", default="ukai0", help="for multicast")

    command = commands.add_parser("send", parents=[flow], help="send a flow")
    command.add_argument("--size", type=int, default=512, help="bytes of UDP payload")
    command.set_defaults(run=send)

    command = commands.add_parser("receive", parents=[flow], help="print JSON on SIGTERM or SIGINT")
    command.set_defaults(run=receive)

    command = commands.add_parser("scan", help="send a datagram to each address of a prefix")
    command.add_argument("prefix")
    command.add_argument("--rate", type=float, default=10000)
    command.set_defaults(run=scan)

    command = commands.add_parser("replay", help="send a capture's datagrams; print how many")
    command.add_argument("capture", type=Path)
    command.add_argument("address")
    command.add_argument("--rate", type=float, default=5000)
    command.add_argument("--seed", type=int, default=1)
    change = command.add_mutually_exclusive_group()
    change.add_argument("--damage", type=int, metavar="COUNT", help="send damaged copies")
    change.add_argument("--flip-each-bit", action="store_true", help="send a copy for every bit")
    command.set_defaults(run=replay)
    return top


def main() -> None:
    args = parser().parse_args()
    if "LAB" not in os.environ:
        sys.exit("traffic.py runs only on a lab's hosts; see netns/lab --help")
    try:
        args.run(args)
    except (OSError, ValueError, ZeroDivisionError) as error:
        sys.exit(f"traffic.py: {error}")


if __name__ == "__main__":
    main()
