// A snapshot from the server as nodes and links that refer to each other, and the words for them.

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export class Mesh {
  constructor(snapshot) {
    this.bounds = snapshot.bounds;
    const nodes = snapshot.nodes.map((node) => ({
      ...node,
      id: node.address,
      name: node.name.trim() ? node.name : node.address,
      isViewer: node.address === snapshot.viewer,
      isGateway: node.announces.length > 0,
      path: snapshot.paths[node.address],
      links: [],
    }));
    nodes.sort((a, b) => b.isViewer - a.isViewer || byName(a.name, b.name));
    this.nodes = new Map(nodes.map((node) => [node.id, node]));
    this.viewer = snapshot.viewer;

    // Both ends may report a link. As in `ukai topology` a two-way report wins, then the viewer's.
    const rank = (report) => 2 * report.one_way + (report.source !== snapshot.viewer);
    this.links = new Map();
    for (const report of [...snapshot.links].sort((a, b) => rank(a) - rank(b))) {
      const link = this.between(report.source, report.target) ?? this.addLink(report);
      if (!link) continue;
      link.congested ||= report.congested;
    }
    for (const [neighbor, rate] of Object.entries(snapshot.rates)) {
      const link = this.between(snapshot.viewer, neighbor);
      if (link) link.rate = rate;
    }
    for (const ends of snapshot.silent) {
      const link = this.between(...ends);
      if (link) link.grade = "silent";
    }
  }

  addLink({ source, target, forward, backward, one_way: oneWay }) {
    const ends = [source, target].map((id) => this.nodes.get(id));
    if (ends.includes(undefined)) return undefined;
    // The share of frames that arrive, in the worse of the directions that work.
    const delivery = oneWay ? forward : Math.min(forward, backward);
    const grade = delivery >= 0.9 ? "good" : delivery >= 0.6 ? "fair" : "poor";
    const link = { id: pairId(source, target), ends, forward, backward, oneWay, delivery, grade };
    this.links.set(link.id, link);
    for (const end of ends) end.links.push(link);
    return link;
  }

  between(a, b) {
    return this.links.get(pairId(a, b));
  }

  /**
   * The steps from the viewer to a node. A source route may pass nodes and links that the viewer
   * has not heard of, so a step's `node` and `link` may be missing.
   */
  hopsTo(node) {
    const ids = [this.viewer, ...(node?.path?.nodes ?? [])];
    return ids.slice(1).map((id, i) => ({ id, node: this.nodes.get(id), link: this.between(ids[i], id) }));
  }
}

const pairId = (a, b) => [a, b].sort().join(" ");
const percent = (share) => `${Math.round(100 * share)}%`;

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

function speed(rate) {
  const rounded = Number(rate.toPrecision(2));
  const [unit, prefix] = rounded >= 1e9 ? [1e9, "G"] : rounded >= 1e6 ? [1e6, "M"] : [1e3, "k"];
  return `${rounded / unit} ${prefix}bit/s`;
}

const phrases = (...parts) => parts.filter(Boolean).join(" · ");

/** What is written on a link. A flawless one has no percentage, which keeps the picture clear. */
export function caption(link) {
  if (link.grade === "silent") return "silent";
  return phrases(link.delivery < 0.995 && percent(link.delivery), link.rate && speed(link.rate));
}

/** One line about a link, for the panel. */
export function summary(link) {
  if (link.grade === "silent") return "silent";
  const state = link.congested ? "congested" : link.oneWay && "one way";
  return phrases(state, percent(link.delivery), link.rate && speed(link.rate));
}

/** All that is known of a link, for its tooltip. */
export function description(link) {
  const [source, target] = link.ends.map((node) => node.name);
  return [
    `${source} → ${target}: ${percent(link.forward)} arrive`,
    `${target} → ${source}: ${link.oneWay ? "none" : percent(link.backward)} arrive`,
    link.rate && `Speed: ${speed(link.rate)}`,
    link.congested && "Congested",
    link.grade === "silent" && "It has just stopped answering",
  ].filter(Boolean).join("\n");
}
