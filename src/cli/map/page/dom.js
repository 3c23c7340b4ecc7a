// Changes the document only where it differs from what is wanted, so that the page is still while
// the mesh is. All text goes in as text: a node's name is never read as markup.

export const byId = (id) => document.getElementById(id);

/** A new element of the parent's kind, HTML or SVG, as its last child. */
export function append(parent, tag) {
  return parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
}

/** Sets attributes. False removes one, and true leaves it empty. */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "boolean") {
      element.toggleAttribute(name, value);
    } else if (element.getAttribute(name) !== String(value)) {
      element.setAttribute(name, value);
    }
  }
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** A class attribute with the names whose values are true. */
export function classes(flags) {
  return Object.keys(flags).filter((name) => flags[name]).join(" ");
}

/**
 * Gives `parent` one child for each item, in order, and keeps the child of an `id` that it had.
 * A new child is a `tag` that holds the `parts`. `update` gets the item, the child and its parts.
 */
export function sync(parent, items, [tag, ...parts], update) {
  const wanted = new Set(items.map((item) => item.id));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.dataset.id)) kept.set(child.dataset.id, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    let child = kept.get(item.id);
    if (!child) {
      child = append(parent, tag);
      child.dataset.id = item.id;
      for (const part of parts) append(child, part);
    }
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
    update(item, child, ...child.children);
  }
}
