#!/usr/bin/env python3
"""A wire that delays its frames, for kernels without netem.

Makes the TAP devices NAME-a and NAME-b, and carries frames between them until it is ended.
"""

import argparse
import contextlib
import fcntl
import heapq
import itertools
import math
import os
import select
import struct
import time

TUNSETIFF = 0x400454CA
IFF_TAP_NO_PI = 0x1002


def make_tap(name: str) -> int:
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TAP_NO_PI))
    return tap


def carry(a: int, b: int, delay_s: float, beacon_s: float) -> None:
    held: list[tuple[float, int, int, bytes]] = []
    order = itertools.count()
    while True:
        wait = max(0.0, held[0][0] - time.monotonic()) if held else None
        for tap in select.select([a, b], [], [], wait)[0]:
            due = time.monotonic() + delay_s
            if beacon_s and tap == a:
                due = math.ceil(due / beacon_s) * beacon_s
            heapq.heappush(held, (due, next(order), a + b - tap, os.read(tap, 65536)))
        while held and held[0][0] <= time.monotonic():
            _, _, tap, frame = heapq.heappop(held)
            # An end that is down loses the frame, as on a cable.
            with contextlib.suppress(OSError):
                os.write(tap, frame)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("delay_ms", type=float, help="each way")
    parser.add_argument("beacon_ms", type=float, help="frames to NAME-b also wait for a beacon")
    args = parser.parse_args()
    a, b = make_tap(f"{args.name}-a"), make_tap(f"{args.name}-b")
    carry(a, b, args.delay_ms / 1e3, args.beacon_ms / 1e3)


if __name__ == "__main__":
    main()
