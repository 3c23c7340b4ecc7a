// Finds room for text, so that no label covers another or a node. What finds none is left out, and
// appears on zooming in.

/** The side of a square of the grid in which taken room is looked up, in pixels. */
const CELL = 64;
const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();
const MAX_WIDTHS = 20000;

function measure(text, size, weight) {
  const key = `${weight} ${size} ${text}`;
  if (widths.size > MAX_WIDTHS) widths.clear();
  if (!widths.has(key)) {
    ruler.font = `${weight} ${size}px system-ui, sans-serif`;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key);
}

export class Labels {
  constructor(windowSize) {
    this.windowSize = windowSize;
    this.cells = new Map();
    /** The labels that found room, each with its centre as `at`. */
    this.placed = [];
  }

  /** Keeps labels off a box, which is given by its centre and half its width and height. */
  reserve(centre, half) {
    for (const cell of this.cellsOf(centre, half)) cell.push({ centre, half });
  }

  /**
   * Puts a label beside a node's marker, on the free side that is furthest from the directions of
   * its links. One that `isEssential` is shown even if no side is free.
   */
  beside(label, [x, y], radius, directions) {
    const half = this.halfSize(label);
    const sides = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]].map(([dx, dy], order) => {
      const [gap, length] = dx && dy ? [radius * 0.75 + 2, Math.SQRT2] : [radius + 2, 1];
      const alignments = directions.map(([across, down]) => (across * dx + down * dy) / length);
      const crossings = alignments.filter((cosine) => cosine > (dx ? 0.9 : 0.45)).length;
      return { centre: [x + dx * (gap + half[0]), y + dy * (gap + half[1])], cost: crossings + order / 4 };
    });
    this.place(label, half, sides.sort((a, b) => a.cost - b.cost).map((side) => side.centre));
  }

  /** Puts a label on a link, as near its middle as there is room. */
  along(label, from, to) {
    const point = (share) => from.map((at, axis) => at + (to[axis] - at) * share);
    this.place(label, this.halfSize(label), [0.5, 0.38, 0.62].map(point));
  }

  halfSize({ text, size, weight }) {
    return [measure(text, size, weight) / 2 + 2, size / 2 + 1];
  }

  place(label, half, centres) {
    const inSight = centres.filter((centre) =>
      centre.every((at, axis) => at >= half[axis] && at <= this.windowSize[axis] - half[axis]));
    const at = inSight.find((centre) => this.isFree(centre, half)) ?? (label.isEssential && inSight[0]);
    if (!at) return;
    this.reserve(at, half);
    this.placed.push({ ...label, at });
  }

  isFree(centre, half) {
    const overlaps = (box) =>
      centre.every((at, axis) => Math.abs(at - box.centre[axis]) < half[axis] + box.half[axis]);
    return !this.cellsOf(centre, half).some((cell) => cell.some(overlaps));
  }

  cellsOf([x, y], [across, down]) {
    const cells = [];
    for (let column = Math.floor((x - across) / CELL); column * CELL <= x + across; column++) {
      for (let row = Math.floor((y - down) / CELL); row * CELL <= y + down; row++) {
        const key = `${column} ${row}`;
        if (!this.cells.has(key)) this.cells.set(key, []);
        cells.push(this.cells.get(key));
      }
    }
    return cells;
  }
}
