// Follows the daemon and the user, and redraws when either has changed something.
//
// The chosen node is kept in the address, as in `#10.157.0.2`, so a reload or a link keeps it.

import { Camera } from "./camera.js";
import { byId, set, setText } from "./dom.js";
import { Mesh } from "./mesh.js";
import { drawPanel } from "./panel.js";
import { drawPicture } from "./picture.js";

const POLL_MS = 500;
const ZOOM_STEP = 1.6;

let mesh = null;
let lastSnapshot = "";
let isFrameRequested = false;
const search = byId("search");
const camera = new Camera(byId("picture"), requestFrame, (element) => choose(nodeOf(element)));

function currentFocus() {
  const wanted = search.value.trim().toLowerCase();
  const matches = (node) =>
    [node.name, node.hostname.split(".")[0], node.address].some((text) => text.toLowerCase().includes(wanted));
  return {
    chosen: mesh.nodes.get(location.hash.slice(1)),
    found: new Set(wanted ? [...mesh.nodes.values()].filter(matches) : []),
    isSearching: wanted !== "",
  };
}

function draw() {
  if (!mesh) return;
  const focus = currentFocus();
  drawPanel(mesh, focus);
  drawPicture(mesh, camera.view(), focus);
}

/** A drag sends events faster than the screen is redrawn. */
function requestFrame() {
  if (isFrameRequested) return;
  isFrameRequested = true;
  requestAnimationFrame(() => {
    isFrameRequested = false;
    if (mesh) drawPicture(mesh, camera.view(), currentFocus());
  });
}

const nodeOf = (element) => mesh?.nodes.get(element.closest("[data-node]")?.dataset.node);

function choose(node) {
  history.replaceState(null, "", node ? `#${node.id}` : location.pathname);
  if (node) camera.reveal(node.point);
  draw();
}

/** While there is trouble, the last picture stays under it in grey. */
function accept(json) {
  if (json === lastSnapshot) return;
  lastSnapshot = json;
  const snapshot = JSON.parse(json);
  set(byId("trouble"), { hidden: !snapshot.error });
  setText(byId("trouble"), snapshot.error ? `Not live: ${snapshot.error}.` : "");
  if (snapshot.error) return;
  mesh = new Mesh(snapshot);
  camera.bounds = mesh.bounds;
  draw();
}

async function poll() {
  const stopped = JSON.stringify({ error: "`ukai map` has stopped; run it again for a new address" });
  const json = await fetch("snapshot.json").then((response) => (response.ok ? response.text() : stopped)).catch(() => stopped);
  setTimeout(poll, POLL_MS);
  accept(json);
}

document.querySelector("aside").addEventListener("click", ({ target }) => nodeOf(target) && choose(nodeOf(target)));
byId("close").addEventListener("click", () => choose(undefined));
byId("zoom-in").addEventListener("click", () => camera.zoom(ZOOM_STEP));
byId("zoom-out").addEventListener("click", () => camera.zoom(1 / ZOOM_STEP));
byId("fit").addEventListener("click", () => camera.choose(null));
search.addEventListener("input", draw);
search.addEventListener("keydown", ({ key }) => key === "Enter" && mesh && choose([...currentFocus().found][0]));
addEventListener("keydown", ({ key }) => key === "Escape" && choose(undefined));
addEventListener("hashchange", draw);

accept(byId("first-snapshot").textContent);
byId("first-snapshot").remove();
setTimeout(poll, POLL_MS);
