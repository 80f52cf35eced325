// Builds nodes, and brings the page into line with them. Text is only ever set as text.

type Attributes = Record<string, string | number | boolean | undefined>;
export type Child = Node | string | false | undefined | Child[];

function fill<Made extends Element>(element: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, `${value}`);
  }
  const append = (child: Child): void => {
    if (Array.isArray(child)) child.forEach(append);
    else if (child) element.append(child);
  };
  append(children);
  return element;
}

export const html = (tag: string, attributes: Attributes, ...children: Child[]) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag: string, attributes: Attributes, ...children: Child[]) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Sets what stands between backticks as code. */
export const withCode = (text: string): Child =>
  text.split("`").map((part, i) => (i % 2 ? html("code", {}, part) : part));

/** Lets a long name break after its slashes. */
export const path = (name: string): Child =>
  html(
    "bdi",
    {},
    name.split(/(?<=\/)/).map((part) => [part, html("wbr", {})]),
  );

export const card = (id: string, title: string, aside: Child, ...children: Child[]) =>
  html(
    "section",
    { id, class: "card", "aria-labelledby": `${id}-title` },
    html("div", { class: "heading" }, html("h2", { id: `${id}-title` }, title), aside),
    children,
  );

export const note = (...children: Child[]) => html("p", { class: "note" }, children);

/** Brings an element up to a place among its siblings. If it has the focus, which a move would take, they move. */
function place(element: Element, index: number): void {
  const siblings = element.parentNode?.childNodes;
  const there = siblings?.[index];
  if (there === element) return;
  if (!element.contains(document.activeElement)) there?.before(element);
  else element.after(...[...(siblings ?? [])].slice(index).filter((node) => isBefore(node, element)));
}

const isBefore = (node: Node, other: Node) => node.compareDocumentPosition(other) & Node.DOCUMENT_POSITION_FOLLOWING;

/** Changes only what differs, so that the focus and a selection outlast each update. */
export function patch(shown: Element, wanted: Element): void {
  const ids = new Set([...wanted.children].map(({ id }) => id));
  for (const child of [...shown.children]) if (child.id && !ids.has(child.id)) child.remove();
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, i) => {
    const id = (node as Element).id;
    const moved = id && [...shown.children].find((child) => child.id === id);
    if (moved) place(moved, i);
    const old = shown.childNodes[i];
    if (old?.nodeName !== node.nodeName || (old as Element).id !== (node as Element).id) {
      shown.insertBefore(node, old ?? null);
    } else if (old instanceof Element && node instanceof Element) {
      // What the reader has opened stays open.
      if (old instanceof HTMLDetailsElement) node.toggleAttribute("open", old.open);
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes)
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      patch(old, node);
    } else if (old.nodeValue !== node.nodeValue) {
      old.nodeValue = node.nodeValue;
    }
  });
  while (shown.childNodes.length > nodes.length) shown.lastChild?.remove();
}
