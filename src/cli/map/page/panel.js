// The panel beside the picture: totals, the chosen node with the path to it, and every node by name.

import { append, byId, classes, set, setText, sync } from "./dom.js";
import { count, summary } from "./mesh.js";

/** A gateway may announce thousands of prefixes. */
const MAX_PREFIXES = 4;
const PATH_NAMES = { detour: "Detour", lbsr: "Source route" };

/** `focus` has the `chosen` node, if any, and the set of nodes `found` by the search. */
export function drawPanel(mesh, { chosen, found, isSearching }) {
  const [nodes, links] = [[...mesh.nodes.values()], [...mesh.links.values()]];
  const congested = links.filter((link) => link.congested).length;
  const totals = [count(nodes.length, "node"), count(links.length, "link"), congested && `${congested} congested`];
  setText(byId("summary"), nodes.length > 1 ? totals.filter(Boolean).join(" · ") : "No other node is heard yet.");

  drawRows("list", (isSearching ? [...found] : nodes).map((node) => ({
    id: node.id,
    name: node.name,
    remark: [node.isGateway && "gateway", distance(node)].filter(Boolean).join(" · "),
    kind: classes({ chosen: node === chosen }),
  })));
  set(byId("details"), { hidden: !chosen });
  if (chosen) drawDetails(mesh, chosen);
}

function distance(node) {
  if (node.isViewer) return "this node";
  return node.path ? count(node.path.nodes.length, "hop") : "no route";
}

function drawDetails(mesh, node) {
  setText(byId("title"), node.name);
  const more = node.announces.length - MAX_PREFIXES;
  const prefixes = node.announces.slice(0, MAX_PREFIXES).join(", ") + (more > 0 ? ` and ${more} more` : "");
  const facts = [node.hostname, node.address, node.address6, prefixes && `Gateway to ${prefixes}`];
  sync(byId("facts"), facts.filter(Boolean).map((id) => ({ id })), ["li"], ({ id }, item) => setText(item, id));

  const hops = mesh.hopsTo(node);
  setText(byId("path-heading"), pathHeading(node));
  drawRows("hops", hops.map((hop) => linkRow(hop.node ?? { id: hop.id, name: hop.id }, hop.link)));

  setText(byId("neighbors-heading"), count(node.links.length, "link"));
  const rows = node.links.map((link) => linkRow(link.ends.find((end) => end !== node) ?? node, link));
  drawRows("neighbors", rows.sort((a, b) => a.name.localeCompare(b.name)));
}

function pathHeading(node) {
  if (node.isViewer) return "This node";
  if (!node.path) return "No route from here";
  return `${PATH_NAMES[node.path.kind] ?? "Path"} from here: ${distance(node)}`;
}

function linkRow({ id, name }, link) {
  return { id, name, remark: link ? summary(link) : "", kind: link?.grade ?? "" };
}

/** Each row is a button that chooses its node. */
function drawRows(listId, rows) {
  sync(byId(listId), rows, ["li", "button"], (row, _, button) => {
    const [name, remark] = button.firstChild ? button.children : [append(button, "span"), append(button, "small")];
    set(button, { "data-node": row.id, class: row.kind, title: `${row.name}\n${row.id}` });
    setText(name, row.name);
    setText(remark, row.remark);
  });
}
