// Rovers choose much of the text on this page, so it only ever becomes text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

/** Change only what differs, so that focus, selected text and a click under way survive each update. */
export function show(parent, ...children) {
  const wanted = h("div", {}, ...children).childNodes;
  const before = [...parent.childNodes];
  before.slice(wanted.length).forEach((node) => node.remove());
  [...wanted].forEach((node, index) => {
    const old = before[index];
    if (old?.open) node.open = true;
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) show(old, ...node.childNodes);
    else old.replaceWith(node);
  });
}

function present(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}
