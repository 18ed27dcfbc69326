// The libraries that the build puts in ../libraries. A build can leave them out, and text then shows as it is.

import { h } from "../core/dom.js";

const load = async (path) => (await import(`../libraries/${path}`)).default;

export const MarkdownIt = await load("markdown-it/dist/browser/markdown-it.esm.min.mjs").catch(() => null);

/** Gives a function that calls `use(library)`: at once when it is loaded, and otherwise when it has come. */
function onDemand(fetchIt) {
  let library, fetching;
  return (use) => {
    if (library) return use(library);
    fetching ??= fetchIt().then((loaded) => (library = loaded));
    fetching.then(use, () => {});
  };
}

export const withHighlighter = onDemand(() => load("highlight/es/highlight.min.js"));

export const withKatex = onDemand(async () => {
  const href = new URL("../libraries/katex/dist/katex.min.css", import.meta.url);
  const styled = new Promise((onload, onerror) => document.head.append(h("link", { rel: "stylesheet", href, onload, onerror })));
  const [katex] = await Promise.all([load("katex/dist/katex.mjs"), styled]);
  // KaTeX sizes the arrow of \vec with a style attribute. Our policy refuses those, but allows the style object.
  const { prototype } = katex.__domTree.SvgNode;
  const { toNode } = prototype;
  prototype.toNode = function () {
    const { style, ...attributes } = this.attributes;
    const node = toNode.call({ attributes, children: this.children });
    if (style) node.style.cssText = style;
    return node;
  };
  return katex;
});
