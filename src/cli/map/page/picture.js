// Draws the mesh. Markers and text are sized in pixels, so zooming in makes room for more detail.

import { byId, classes, set, setText, sync } from "./dom.js";
import { Labels } from "./labels.js";
import { caption, description } from "./mesh.js";

/** The most characters of a name that go beside a node. The panel and the tooltip have them all. */
const MAX_NAME = 24;
/** Pixels for each unit of the layout from which every link gets its caption. */
const CAPTION_SCALE = 80;
/** With more links than this for each node, only those in focus get captions. */
const CAPTION_DEGREE = 4;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const line = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

function direction([x1, y1], [x2, y2]) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  return [(x2 - x1) / length, (y2 - y1) / length];
}

/** `focus` has the `chosen` node, if any, and the set of nodes `found` by the search. */
export function drawPicture(mesh, view, focus) {
  const scale = Math.sqrt(view.scale[0] * view.scale[1]);
  const hops = mesh.hopsTo(focus.chosen);
  const path = hops.length ? [mesh.nodes.get(mesh.viewer), ...hops.map((hop) => hop.node)].filter(Boolean) : [];
  const scene = {
    ...focus,
    nodes: [...mesh.nodes.values()],
    links: [...mesh.links.values()],
    at: (node) => view.project(node.point),
    scale,
    radius: clamp(scale / 11, 3, 10),
    path: new Set(path),
    linksInFocus: new Set([...hops.map((hop) => hop.link), ...(focus.chosen?.links ?? [])].filter(Boolean)),
  };
  // In a room where all hear all, the links would else be one solid patch.
  const sparseness = Math.min(1, (CAPTION_DEGREE * mesh.nodes.size) / mesh.links.size);
  byId("picture").style.setProperty("--weight", clamp((scale / 110) * sparseness, 0.2 + 0.25 * sparseness, 1).toFixed(2));
  set(byId("route"), { d: line(path.map(scene.at)) });
  drawLinks(scene);
  drawNodes(scene);
  drawLabels(scene, view.size, scale >= CAPTION_SCALE && sparseness === 1);
}

function drawLinks({ links, at, scale, radius, linksInFocus }) {
  // The bands of congested links are wide enough to run together into areas.
  set(byId("congestion"), { "stroke-width": clamp(scale * 0.6, 18, 56).toFixed() });
  sync(byId("congestion"), links.filter((link) => link.congested), ["path"], (link, band) =>
    set(band, { d: line(link.ends.map(at)) }));

  sync(byId("links"), links, ["g", "title", "path", "path", "path"], (link, group, title, reach, stroke, arrow) => {
    const ends = link.ends.map(at);
    set(group, { class: classes({ [link.grade]: true, "one-way": link.oneWay, "in-focus": linksInFocus.has(link) }) });
    setText(title, description(link));
    set(reach, { class: "reach", d: line(ends) });
    set(stroke, { class: "line", d: line(ends) });
    set(arrow, { class: "arrow", d: link.oneWay ? arrowhead(ends, radius) : "" });
  });
}

/** A triangle whose tip touches the marker of the node that hears. */
function arrowhead([from, to], radius) {
  const [dx, dy] = direction(from, to);
  const corner = (back, aside) => [to[0] - dx * back - dy * aside, to[1] - dy * back + dx * aside];
  const [tip, length] = [radius + 2, radius + 5];
  return `${line([corner(tip, 0), corner(tip + length, length / 2.4), corner(tip + length, -length / 2.4)])}Z`;
}

/** The viewer and the gateways stand out by size too, however small the rest are. */
const markerRadius = (node, radius) => (node.isViewer || node.isGateway ? Math.max(radius, 6) : radius);

function drawNodes({ nodes, at, radius, path, chosen, found }) {
  sync(byId("nodes"), nodes, ["g", "title", "circle", "rect"], (node, group, title, ring, marker) => {
    const r = Number(markerRadius(node, radius).toFixed(1));
    set(group, {
      "data-node": node.id,
      transform: `translate(${at(node).map((pixels) => pixels.toFixed(1))})`,
      class: classes({
        node: true,
        viewer: node.isViewer,
        gateway: node.isGateway,
        unreachable: !node.isViewer && !node.path,
        "on-path": path.has(node),
        chosen: node === chosen,
        found: found.has(node),
      }),
    });
    setText(title, `${node.name}\n${node.address}`);
    set(ring, { r: r + 5 });
    set(marker, { x: -r, y: -r, width: 2 * r, height: 2 * r, rx: node.isGateway ? 2 : r });
  });
}

/** Room goes first to the names that matter most, then to the other names, and last to captions. */
function drawLabels({ nodes, links, at, scale, radius, path, chosen, found, linksInFocus }, windowSize, captionAll) {
  const labels = new Labels(windowSize);
  const size = Math.round(clamp(9 + scale / 30, 11, 15));
  const clearance = (node) => markerRadius(node, radius) + (node === chosen || found.has(node) ? 5 : 1);
  for (const node of nodes) labels.reserve(at(node), [clearance(node), clearance(node)]);

  const importance = (node) =>
    8 * (node === chosen || node.isViewer) + 4 * found.has(node) + 2 * path.has(node) + node.isGateway;
  for (const node of [...nodes].sort((a, b) => importance(b) - importance(a))) {
    const characters = [...node.name];
    const label = {
      id: node.id,
      node: node.id,
      text: characters.length > MAX_NAME ? `${characters.slice(0, MAX_NAME - 1).join("")}…` : node.name,
      size,
      weight: importance(node) ? 700 : 400,
      isEssential: importance(node) >= 8,
      kind: classes({ name: true, "on-path": path.has(node) || node.isViewer, found: found.has(node) }),
    };
    const others = node.links.map((link) => link.ends.find((end) => end !== node) ?? node);
    labels.beside(label, at(node), clearance(node), others.map((other) => direction(at(node), at(other))));
  }

  const captioned = links.filter((link) => caption(link) && (captionAll || linksInFocus.has(link)));
  captioned.sort((a, b) => linksInFocus.has(b) - linksInFocus.has(a) || a.delivery - b.delivery);
  for (const link of captioned) {
    const label = { id: link.id, text: caption(link), size: Math.max(size - 3, 10), weight: 400, kind: "figure" };
    labels.along(label, ...link.ends.map(at));
  }

  sync(byId("labels"), labels.placed, ["text"], (label, text) => {
    const [x, y] = label.at.map(Math.round);
    set(text, { x, y, class: label.kind, "font-size": label.size, "font-weight": label.weight });
    set(text, { "data-node": label.node ?? false });
    setText(text, label.text);
  });
}
