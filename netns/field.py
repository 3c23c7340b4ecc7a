#!/usr/bin/python3
"""Prints a topology file of randomly placed hosts. One seed always gives the same field."""

import argparse
import itertools
import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Host:
    name: str
    place: tuple[int, int]
    reach: int

    def is_heard_by(self, other: "Host") -> bool:
        return math.dist(self.place, other.place) <= self.reach

    def is_neighbour_of(self, other: "Host") -> bool:
        return self.is_heard_by(other) and other.is_heard_by(self)

    def __str__(self) -> str:
        return f"host {self.name} at {self.place[0]} {self.place[1]} range {self.reach}"


def hops(start: Host, hosts: list[Host], linked: Callable[[Host, Host], bool]) -> dict[Host, int]:
    """Plain breadth-first search."""
    found = {start: 0}
    queue = [start]
    for here in queue:
        for host in hosts:
            if host not in found and linked(here, host):
                found[host] = found[here] + 1
                queue.append(host)
    return found


def scatter(rng: random.Random, count: int, side: int, reach: tuple[int, int]) -> list[Host]:
    return [
        Host(f"n{n}", (rng.randint(0, side), rng.randint(0, side)), rng.randint(*reach))
        for n in range(1, count + 1)
    ]


def jam(rng: random.Random) -> Iterable[str]:
    """40 hosts, where every shortest path from west to east meets a slow disc with a way round."""
    while True:
        west, east = Host("west", (0, 500), 250), Host("east", (1000, 500), 250)
        hosts = [west, east, *scatter(rng, 38, 1000, (250, 250))]
        fast = [host for host in hosts if math.dist(host.place, (500, 500)) > 200]
        direct = hops(west, hosts, Host.is_neighbour_of)
        around = hops(west, fast, Host.is_neighbour_of)
        if len(direct) == len(hosts) and around.get(east, 0) > direct[east]:
            return (f"{host}" if host in fast else f"{host} rate 200kbit" for host in hosts)


def one_way(rng: random.Random) -> Iterable[str]:
    """25 hosts with ranges of 100 to 300 m, and the pairs with a loop but no two-way path."""
    while True:
        hosts = scatter(rng, 25, 800, (100, 300))
        directed = {host: hops(host, hosts, Host.is_heard_by) for host in hosts}
        two_way = {host: hops(host, hosts, Host.is_neighbour_of) for host in hosts}
        pairs = [
            f"# pair {a.name} {b.name}"
            for a, b in itertools.combinations(hosts, 2)
            if b in directed[a] and a in directed[b] and b not in two_way[a]
        ]
        if len(pairs) >= 20:
            return [*map(str, hosts), *pairs]


def main() -> None:
    kinds = {"jam": jam, "one-way": one_way}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("seed", type=int)
    args = parser.parse_args()
    print(*kinds[args.kind](random.Random(args.seed)), sep="\n")


if __name__ == "__main__":
    main()
