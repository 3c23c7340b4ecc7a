#!/usr/bin/python3
"""Turns the samples of scripts/bench into Markdown tables and an SVG chart."""

import argparse
import statistics
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

# Measure, then contender, then a value for each run.
Samples = dict[str, dict[str, list[float]]]

TITLES = {
    "tcp_1": "TCP, one hop, Gbit/s",
    "tcp_2": "TCP, two hops, Gbit/s",
    "small_1": "64-byte packets, one hop, thousands/s",
    "small_2": "64-byte packets, two hops, thousands/s",
    "rtt_1": "Round trip, one hop, µs",
    "rtt_2": "Round trip, two hops, µs",
    "cpu_1": "Routers' CPU, one hop, s/GB",
    "cpu_2": "Routers' CPU, two hops, s/GB",
    "peak_memory": "Peak memory, MB",
    "tcp_routes_10": "TCP, 10 routes, Gbit/s",
    "tcp_routes_1000": "TCP, 1,000 routes, Gbit/s",
    "small_routes_10": "64-byte packets, 10 routes, thousands/s",
    "small_routes_1000": "64-byte packets, 1,000 routes, thousands/s",
    "queueing": "Added to a ping at 10 Mbit/s, ms",
    "cold_start": "Cold start on ten hosts, s",
    "failover": "Interruption by a silent cut, s (30 at most)",
    "jam": "Delivered past a jam, %",
    "idle_bytes": "Idle traffic per node, bytes/s",
    "idle_cpu": "Idle CPU per node, % of a core",
    "idle_memory": "Idle memory, MB",
}
SPEEDS = ["tcp_1", "tcp_2", "small_1", "small_2", "rtt_1", "rtt_2"]
CHARTED = [*SPEEDS, "cold_start", "failover", "jam", "idle_bytes"]
RATIOS = [
    ("ukai-keyed", "ukai-released"),
    ("ukai-members", "ukai-keyed"),
    ("ukai-keyed", "yggdrasil"),
    ("ukai-keyed", "wireguard-go"),
    ("ukai-open", "kernel"),
]
PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT = 420, 110, 240, 20


def read_samples(path: Path) -> Samples:
    samples: Samples = defaultdict(lambda: defaultdict(list))
    for line in path.read_text().splitlines():
        measure, contender, value = line.split("\t")
        samples[measure][contender].append(float(value))
    return {
        measure: dict(sorted(samples[measure].items())) for measure in TITLES if measure in samples
    }


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(values: list[float]) -> str:
    median = figure(statistics.median(values))
    return f"{median} ({figure(min(values))} to {figure(max(values))})" if values[1:] else median


def ratio(top: list[float] | None, bottom: list[float] | None) -> str:
    if not top or not bottom or not statistics.median(bottom):
        return ""
    return figure(statistics.median(top) / statistics.median(bottom))


def print_table(heading: list[str], rows: list[list[str]]) -> None:
    """Prints the rows and columns that have a figure."""
    rows = [row for row in rows if any(row[1:])]
    columns = [column for column in zip(heading, *rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = list(zip(*columns, strict=True))
    if lines:
        for line in [lines[0], tuple("-" * width for width in widths), *lines[1:]]:
            print("|", " | ".join(map(str.ljust, line, widths)), "|")
        print()


def print_tables(samples: Samples) -> None:
    contenders = sorted({contender for runs in samples.values() for contender in runs})
    print_table(
        ["Median (least to most)", *contenders],
        [
            [TITLES[measure], *(spread(runs[c]) if c in runs else "" for c in contenders)]
            for measure, runs in samples.items()
        ],
    )
    print_table(
        ["Ratio of medians", *(f"{top} / {bottom}" for top, bottom in RATIOS)],
        [
            [TITLES[measure], *(ratio(runs.get(top), runs.get(bottom)) for top, bottom in RATIOS)]
            for measure, runs in samples.items()
            if measure in SPEEDS
        ],
    )

    def scaling(kind: str, contender: str) -> str:
        many, few = (samples.get(f"{kind}_routes_{n}", {}).get(contender) for n in (1000, 10))
        return ratio(many, few)

    print_table(
        ["1,000 routes / 10 routes", *contenders],
        [
            [title, *(scaling(kind, contender) for contender in contenders)]
            for kind, title in [("tcp", "TCP"), ("small", "64-byte packets")]
        ],
    )


def add(
    parent: ElementTree.Element, tag: str, text: str = "", **attributes: object
) -> ElementTree.Element:
    named = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
    child = ElementTree.SubElement(parent, tag, named)
    child.text = text
    return child


def draw_panel(panel: ElementTree.Element, title: str, runs: dict[str, list[float]]) -> None:
    """A bar from zero to each median, and a whisker from the least run to the most."""
    add(panel, "text", title, x=10, y=0, font_weight="bold")
    scale = BAR_WIDTH / (max(map(max, runs.values())) or 1)
    for row, (contender, values) in enumerate(runs.items(), start=1):
        y, median = row * ROW_HEIGHT, statistics.median(values)
        least, most = (round(LABEL_WIDTH + scale * end(values), 1) for end in (min, max))
        colour = "#2f7fc1" if contender.startswith("ukai") else "#b4b4b4"
        add(panel, "text", contender, x=LABEL_WIDTH - 8, y=y, text_anchor="end")
        add(
            panel,
            "rect",
            x=LABEL_WIDTH,
            y=y - 12,
            width=round(scale * median, 1),
            height=15,
            fill=colour,
        )
        add(panel, "line", x1=least, x2=most, y1=y - 4.5, y2=y - 4.5, stroke="black")
        add(panel, "text", figure(median), x=most + 6, y=y)


def draw_chart(samples: Samples, note: str) -> ElementTree.ElementTree:
    measures = [measure for measure in CHARTED if measure in samples]
    step = ROW_HEIGHT * (max(len(samples[measure]) for measure in measures) + 2)
    notes = ["Bars are medians; whiskers span the runs.", *note.splitlines()]
    bottom = 24 + step * ((len(measures) + 1) // 2)
    size = {"width": str(2 * PANEL_WIDTH), "height": str(bottom + ROW_HEIGHT * len(notes))}
    svg = ElementTree.Element("svg", size, xmlns="http://www.w3.org/2000/svg")
    add(svg, "rect", width="100%", height="100%", fill="white")
    page = add(svg, "g", font_family="sans-serif", font_size=13)
    for index, measure in enumerate(measures):
        place = f"translate({index % 2 * PANEL_WIDTH} {24 + index // 2 * step})"
        draw_panel(add(page, "g", transform=place), TITLES[measure], samples[measure])
    for index, line in enumerate(notes):
        add(page, "text", line, x=10, y=bottom + index * ROW_HEIGHT, font_size=11)
    return ElementTree.ElementTree(svg)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("chart", type=Path)
    parser.add_argument("--note", default="", help="lines to print under the tables and the chart")
    args = parser.parse_args()
    samples = read_samples(args.samples)
    if not samples.keys() & CHARTED:
        parser.error(f"{args.samples} holds no samples to chart")
    print_tables(samples)
    print(args.note)
    draw_chart(samples, args.note).write(args.chart, encoding="utf-8")


if __name__ == "__main__":
    main()
