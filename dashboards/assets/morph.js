// Brings an element's children in line with new HTML, changing only what differs, so that an
// update never swallows a click, closes a menu or moves the focus. A child with a data-key stays
// the same element wherever it moves, and never becomes another: a button cannot turn into a
// different alert's under the finger.
"use strict";

function morph(element, html) {
  const template = document.createElement("template");
  template.innerHTML = html.trim();
  morphChildren(element, template.content);
}

function morphChildren(parent, model) {
  const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(identity(node))) spare.set(identity(node), []);
    spare.get(identity(node)).push(node);
  }
  const children = [...model.childNodes].map((wanted) => {
    const node = spare.get(identity(wanted))?.shift();
    if (node && !node.isEqualNode(wanted)) morphNode(node, wanted);
    return node ?? wanted;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  children.forEach((node, i) => {
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
  });
}

function morphNode(node, wanted) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    node.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  const chosen = ["SELECT", "INPUT"].includes(wanted.nodeName) ? wanted.value : null;
  morphChildren(node, wanted);
  if (chosen !== null && node !== document.activeElement) node.value = chosen;
}
