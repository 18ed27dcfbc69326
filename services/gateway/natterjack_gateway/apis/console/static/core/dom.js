// Every node is built here or with createElement, and every string becomes a text node.

/** h("a.button.quiet", {href, onclick}, ...children). The attributes are optional; false, null and "" make no child. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const { value, ...attributes } = children[0]?.constructor === Object ? children.shift() : {};
  fill(element, children); // first: under dir="auto", each child that is added has the browser look at them all
  for (const [name, given] of Object.entries(attributes)) {
    if (given === undefined || given === null || given === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), given);
    else if (name.startsWith("--")) element.style.setProperty(name, given);
    else element.setAttribute(name, given === true ? "" : given);
  }
  if (value !== undefined && value !== null) element.value = value;
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Replaces an element's children. */
export function fill(element, ...children) {
  const fragment = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child || child === 0) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

/** A link that leaves the console. Any address but a web or mail one gives its text alone. */
export function outsideLink(address, ...children) {
  let url;
  try {
    url = new URL(address);
  } catch {
    return h("span", children);
  }
  if (!["http:", "https:", "mailto:"].includes(url.protocol)) return h("span", children);
  return h("a", { href: url.href, title: url.href, target: "_blank", rel: "noopener noreferrer" }, children);
}

const ESCAPES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&#x27;": "'" };

/** Text that was escaped for HTML, as it was before. */
export const unescaped = (text) => text.replace(/&[#\w]+;/g, (name) => ESCAPES[name] ?? name);

export function download(name, content, type) {
  const href = URL.createObjectURL(new Blob([content], { type }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Calls `action` once its callers have paused. */
export function debounced(action, milliseconds = 200) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}
