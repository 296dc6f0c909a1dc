// All text reaches the page through here, as text. Nodes are reused, so that a refresh keeps the
// focus, a selection and a click that is under way.

export const byId = (id) => document.getElementById(id);

export function setText(node, text) {
  if (node.textContent !== (text ?? "")) node.textContent = text;
}

/** Sets each `data-text` slot under `root` from `fields`, and `root`'s colour from `fields.tone`. */
export function fill(root, fields) {
  for (const slot of root.querySelectorAll("[data-text]")) {
    if (slot.dataset.text in fields) setText(slot, fields[slot.dataset.text]);
  }
  if (fields.tone) root.dataset.tone = fields.tone;
  else delete root.dataset.tone;
}

/** Keeps one copy of the container's template for each item, and calls `finish(node, item)`. */
export function fillList(container, items, finish = () => {}) {
  const [template, ...nodes] = container.children;
  for (const spare of nodes.slice(items.length)) spare.remove();
  items.forEach((item, index) => {
    const node = nodes[index] ?? container.appendChild(template.content.firstElementChild.cloneNode(true));
    fill(node, item);
    finish(node, item);
  });
}
