import { h } from "../core/dom.js";
import { parseBlocks } from "./blocks.js";
import { codeBlock } from "./code.js";
import { inline } from "./inline.js";

const TASKS = { "[ ] ": "☐ ", "[x] ": "☑ " };

/** An element whose `show(text, growing)` rebuilds only the blocks that changed, so a selection above them stays. */
export function markdownView(text = "") {
  const element = h("div.prose");
  let shown = [];
  element.show = (markdown, growing = false) => {
    const blocks = parseBlocks(markdown);
    const grows = (number) => growing && number === blocks.length - 1;
    const keys = blocks.map((block, number) => `${grows(number)} ${block.source}`);
    let kept = 0;
    while (kept < keys.length && keys[kept] === shown[kept]) kept++;
    for (let extra = shown.length - kept; extra > 0; extra--) element.lastChild.remove();
    for (let number = kept; number < blocks.length; number++) element.append(render(blocks[number], grows(number)));
    shown = keys;
  };
  element.show(text);
  return element;
}

const renderAll = (blocks, growing) => blocks.map((block) => render(block, growing && block === blocks.at(-1)));

function render(block, growing) {
  switch (block.type) {
    case "code":
      return codeBlock(block.text, block.language);
    case "heading": // the page has the only h1
      return h(`h${Math.min(block.level + 1, 6)}`, { dir: "auto" }, inline(block.text, { growing }));
    case "rule":
      return h("hr");
    case "quote":
      return h("blockquote", renderAll(block.blocks, growing));
    case "list":
      return renderList(block, growing);
    case "table":
      return renderTable(block);
    default:
      return h("p", { dir: "auto" }, inline(block.text, { growing }));
  }
}

function renderList({ start, items }, growing) {
  const item = (blocks) => {
    if (blocks[0]?.type === "paragraph") blocks[0].text = blocks[0].text.replace(/^\[[ x]\] /, (box) => TASKS[box]);
    return h("li", renderAll(blocks, growing && blocks === items.at(-1)));
  };
  return h(start ? "ol" : "ul", { start }, items.map(item));
}

function renderTable({ head, rows, alignments }) {
  const row = (tag, cells) =>
    h(
      "tr",
      cells.map((cell, column) => h(`${tag}.${alignments[column] ?? "left"}`, inline(cell))),
    );
  const padded = (cells) => [...cells, ...head.slice(cells.length).fill("")];
  const body = h(
    "tbody",
    rows.map((cells) => row("td", padded(cells))),
  );
  return h("div.table", { tabindex: 0 }, h("table", h("thead", row("th", head)), body));
}
