// Markdown as elements. markdown-it only parses: each token becomes a node here, and no string is read as HTML.

import { fill, h, outsideLink } from "../core/dom.js";
import { notice } from "../ui/states.js";
import { codeBlock } from "./code.js";
import { MarkdownIt } from "./libraries.js";
import { formulas, formulaView } from "./maths.js";

const MAX_DEPTH = 100; // browsers fail to lay out elements that nest without end
const TASKS = { "[ ] ": "☐ ", "[x] ": "☑ ", "[X] ": "☑ " };
const NO_PARSER = "The console's Markdown library did not load, so this is plain text.";
// Emphasis or code that has begun, and whose closing mark has not arrived yet.
const UNCLOSED = /(?:^|\s)(\*\*|`)[^\s*`]/;

const parser = MarkdownIt && new MarkdownIt({ html: false, linkify: true }).use(formulas);
if (parser) {
  parser.linkify.set({ fuzzyLink: false }); // or setup.py would be a link
  parser.validateLink = () => true; // outsideLink decides
}

/** An element whose `show(text, growing)` rebuilds only the blocks that changed, so a selection above them stays. */
export function markdownView(text = "") {
  const element = h("div.prose");
  let shown = [];
  element.show = (markdown, growing = false) => {
    if (!parser) return fill(element, markdown && [notice("warn", NO_PARSER), h("p.verbatim", markdown)]);
    const blocks = parseBlocks(markdown, growing);
    let kept = 0;
    while (kept < blocks.length && blocks[kept].key === shown[kept]) kept++;
    for (let extra = shown.length - kept; extra > 0; extra--) element.lastChild.remove();
    for (const { tokens } of blocks.slice(kept)) {
      const [block] = build(tokens);
      block.dir ||= "auto"; // only here: the browser would skip an inner element that had a direction of its own
      element.append(block);
    }
    shown = blocks.map((block) => block.key);
  };
  element.show(text);
  return element;
}

/** The top-level blocks. One whose `key` is the same looks the same. */
function parseBlocks(markdown, growing) {
  const [env, lines, blocks] = [{ growing }, markdown.split(/\r\n?|\n/), []];
  const tokens = parser.parse(markdown, env);
  const references = JSON.stringify(env.references);
  rankHeadings(tokens);
  if (growing) closeMarks(tokens.findLast((token) => token.nesting === 0), env);
  for (const token of tokens) {
    if (token.level === 0 && token.nesting >= 0) {
      blocks.push({ key: [token.type, references, ...lines.slice(...token.map)].join("\n"), tokens: [] });
    }
    blocks.at(-1).tokens.push(token);
    if (token.meta?.arriving) blocks.at(-1).key += "\0";
  }
  return blocks;
}

/** The page has the only h1, and a screen reader expects no level to be skipped. */
function rankHeadings(tokens) {
  let above = [];
  for (const token of tokens.filter(({ type }) => type === "heading_open")) {
    above = [...above.filter((tag) => tag < token.tag), token.tag];
    token.meta = { rank: Math.min(above.length + 1, 6) };
  }
}

function closeMarks(token, env) {
  const last = token?.children?.at(-1);
  const mark = last?.type === "text" && UNCLOSED.exec(last.content)?.[1];
  if (!mark) return;
  token.children = parser.parseInline(token.content + mark, env)[0].children;
  token.meta = { arriving: true };
}

function build(tokens, inCell = false) {
  const open = [{ children: [] }];
  let skipped = 0;
  for (const [at, token] of tokens.entries()) {
    if (token.hidden) continue; // the paragraph in an item of a tight list
    if (token.nesting > 0 && open.length > MAX_DEPTH) skipped++;
    else if (token.nesting > 0) open.push({ token, children: [] });
    else if (token.nesting < 0 && skipped) skipped--;
    else if (token.nesting < 0) open.at(-2).children.push(container(open.pop()));
    else {
      if (token.type === "inline" && tokens[at - 2]?.type === "list_item_open") markTask(token.children[0]);
      open.at(-1).children.push(leaf(token, inCell || /^t[dh]$/.test(open.at(-1).token?.tag)));
    }
  }
  return open[0].children;
}

function markTask(token) {
  if (token?.type === "text") token.content = token.content.replace(/^\[[ xX]\] /, (box) => TASKS[box]);
}

function container({ token, children }) {
  switch (token.type) {
    case "link_open":
      return outsideLink(token.attrGet("href"), children);
    case "heading_open":
      return h(`h${token.meta.rank}.as-${token.tag}`, children);
    case "ordered_list_open":
      return h("ol", { start: token.attrGet("start") }, children);
    case "table_open":
      return h("div.table", { tabindex: 0 }, h("table", children));
    case "th_open":
    case "td_open": {
      const tag = children.flat(Infinity).some(Boolean) ? token.tag : "td"; // an empty heading would name nothing
      return h(tag, { class: token.attrGet("style")?.split(":")[1] }, children);
    }
    default:
      return h(token.tag, children);
  }
}

function leaf(token, inCell) {
  switch (token.type) {
    case "inline":
      return build(token.children, inCell);
    case "fence":
    case "code_block":
      return codeBlock(token.content.replace(/\n$/, ""), token.info.trim().split(/\s/)[0]);
    case "code_inline":
      return h("code", { dir: "ltr" }, token.content);
    case "formula":
      return formulaView(token);
    case "image": // loading it would tell its host that the answer was read, and could carry the chat there
      return outsideLink(token.attrGet("src"), "Picture", token.children?.length > 0 && [": ", build(token.children)]);
    case "softbreak":
    case "hardbreak":
      return h("br");
    case "hr":
      return h("hr");
    default: // a cell has no other way to break a line
      return inCell ? token.content.split(/<br ?\/?>/i).flatMap((text, at) => (at ? [h("br"), text] : text)) : token.content;
  }
}
