// Markdown within a line. HTML stays text, and a picture becomes a link to it, so showing it fetches nothing.

import { h, outsideLink } from "../core/dom.js";

const MAX_OPEN_MARKS = 16;
const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'", nbsp: "\u00a0" };
const LABEL = String.raw`(?:[^[\]\\]|\\.|\[[^[\]]{0,200}\]){0,1000}`;
const TARGET = String.raw`(?:[^\s()]|\([^\s()]{0,200}\)){0,2000}`;
const TOKEN = new RegExp(
  [
    String.raw`\\(?<escaped>[!-/:-@[-\x60{-~])`,
    String.raw`(?<ticks>\x60+)`,
    String.raw`(?<picture>!?)\[(?<label>${LABEL})\]\( ?<?(?<target>${TARGET}?)>?(?: "[^"]{0,500}")? ?\)`,
    String.raw`<(?<bracketed>(?:https?|mailto):[^\s<>]{1,2000})>`,
    String.raw`(?<bare>\bhttps?://(?:[^\s<>()]|\([^\s<>()]{0,200}\)){1,2000}(?<![.,;:!?'"*_~\]]))`,
    String.raw`(?<marks>\*+|_+|~~)`,
    String.raw`(?<newline>\n|<br ?/?>)`,
    `&(?<entity>${Object.keys(ENTITIES).join("|")});`,
  ].join("|"),
  "g",
);

/** With `growing`, more text is to come, so what is still open is shown as if it were closed. */
export function inline(text, { growing = false, inLink = false } = {}) {
  const [nodes, open, tokens] = [[], [], new RegExp(TOKEN)];
  let done = 0;
  for (let match; (match = tokens.exec(text)); done = tokens.lastIndex) {
    nodes.push(text.slice(done, match.index));
    const { escaped, ticks, picture, label, target, bracketed, bare, marks, newline, entity } = match.groups;
    if (ticks) {
      const [node, end] = codeSpan(text, tokens.lastIndex, ticks, growing);
      nodes.push(node);
      tokens.lastIndex = end;
    } else if (marks) emphasise(nodes, open, marks, text[match.index - 1], text[tokens.lastIndex]);
    else if (newline) nodes.push(h("br"));
    else if (escaped || entity) nodes.push(escaped ?? ENTITIES[entity]);
    else if (inLink) nodes.push(label ?? match[0]);
    else if (picture) nodes.push(outsideLink(target, label ? `Picture: ${label}` : "Picture"));
    else if (label !== undefined) nodes.push(outsideLink(target, inline(label, { inLink: true })));
    else nodes.push(outsideLink(bracketed ?? bare, bracketed ?? bare));
  }
  nodes.push(text.slice(done));
  while (growing && open.length) close(nodes, open, open.at(-1).marks);
  return nodes;
}

function codeSpan(text, start, ticks, growing) {
  const runs = /`+/g;
  runs.lastIndex = start;
  for (let run; (run = runs.exec(text));) {
    if (run[0] === ticks) return [h("code", text.slice(start, run.index).replace(/^ (.+) $/, "$1")), runs.lastIndex];
  }
  return growing ? [h("code", text.slice(start)), text.length] : [ticks, start];
}

function emphasise(nodes, open, marks, before = " ", after = " ") {
  const joins = (neighbour) => marks[0] === "_" && /[\p{L}\p{N}]/u.test(neighbour); // as in snake_case
  while (marks && /\S/.test(before) && !joins(after)) {
    const opener = open.findLastIndex((each) => each.marks[0] === marks[0]);
    // The single star in **2*3** pairs with nothing, and `**` inside *a **b** c* opens.
    if (opener < 0 || (open[opener].marks.length + marks.length === 3 && /[\p{L}\p{N}]/u.test(after))) break;
    const exact = open.findLastIndex((each) => each.marks === marks);
    open.length = (exact >= 0 && open[opener].marks.length < 3 ? exact : opener) + 1;
    marks = close(nodes, open, marks);
  }
  if (marks && marks.length <= 3 && /\S/.test(after) && !joins(before) && open.length < MAX_OPEN_MARKS) {
    open.push({ marks, at: nodes.length });
  }
  nodes.push(marks);
}

/** Wraps all that follows the last opener, and gives the marks that this left unused. */
function close(nodes, open, marks) {
  const opener = open.at(-1);
  const used = Math.min(2, opener.marks.length, marks.length);
  nodes.push(h(marks[0] === "~" ? "del" : used === 2 ? "strong" : "em", nodes.splice(opener.at + 1)));
  nodes[opener.at] = opener.marks = opener.marks.slice(used);
  if (!opener.marks) open.pop();
  return marks.slice(used);
}
