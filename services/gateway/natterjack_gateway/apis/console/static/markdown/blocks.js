// Markdown's blocks. Any text parses, so an answer can be shown at every point of its arrival.

const MAX_DEPTH = 12;
const MAX_COLUMNS = 200;
const FENCE = /^( *)(`{3,}(?=[^`]*$)|~{3,})\s*(\S*)/;
const HEADING = /^ {0,3}(#{1,6})(?: +|$)(.*)/s;
const RULE = /^ {0,3}([-*_]) *\1 *\1(?:\1| )*$/;
const QUOTE = /^ {0,3}> ?/;
const ITEM = /^( *)(?:[-*+]|(\d{1,9})[.)])(?: {1,4}|$)/;
const ALIGNMENT = /^:?-+:?$/;

const isBlank = (line) => !line.trim();
const indentOf = (line) => line.search(/[^ ]|$/);

/** Each block has a `type`, and the `source` that it came from. */
export function parseBlocks(text) {
  return blocksOf(text.split(/\r\n?|\n/), 0);
}

// A reader gives null, or the block that starts at a line and the number of the line after it.
function blocksOf(lines, depth) {
  const readers = depth < MAX_DEPTH ? [fence, heading, rule, quote, list, table, paragraph] : [paragraph];
  const blocks = [];
  for (let at = 0; at < lines.length;) {
    if (isBlank(lines[at])) {
      at++;
      continue;
    }
    let found;
    for (const read of readers) if ((found = read(lines, at, depth))) break;
    const [block, end] = found;
    blocks.push({ ...block, source: lines.slice(at, end).join("\n") });
    at = end;
  }
  return blocks;
}

function until(lines, from, stops) {
  while (from < lines.length && !stops(lines[from], from)) from++;
  return from;
}

function fence(lines, at) {
  const match = FENCE.exec(lines[at]);
  if (!match) return null;
  const [, indent, marks, language] = match;
  const end = until(lines, at + 1, (line) => line.trim().startsWith(marks) && /^(`+|~+)$/.test(line.trim()));
  const code = lines.slice(at + 1, end).map((line) => line.slice(Math.min(indent.length, indentOf(line))));
  return [{ type: "code", language, text: code.join("\n") }, end + 1];
}

function heading(lines, at) {
  const match = HEADING.exec(lines[at]);
  return match && [{ type: "heading", level: match[1].length, text: match[2].trim().replace(/ #+$/, "") }, at + 1];
}

function rule(lines, at) {
  return RULE.test(lines[at]) ? [{ type: "rule" }, at + 1] : null;
}

function quote(lines, at, depth) {
  if (!QUOTE.test(lines[at])) return null;
  const end = until(lines, at, (line) => !QUOTE.test(line));
  const inner = lines.slice(at, end).map((line) => line.replace(QUOTE, ""));
  return [{ type: "quote", blocks: blocksOf(inner, depth + 1) }, end];
}

function list(lines, at, depth) {
  const first = ITEM.exec(lines[at]);
  if (!first) return null;
  const items = [];
  for (
    let match = first;
    match && !match[2] === !first[2] && !RULE.test(lines[at]);
    match = ITEM.exec(lines[at] ?? "")
  ) {
    // Models indent by two whatever the marker's width, so two is enough to belong to the item.
    const [width, inside] = [match[0].length, match[1].length + 2];
    const end = until(lines, at + 1, (line) => !isBlank(line) && indentOf(line) < inside && line[0] !== "\t");
    const rest = lines
      .slice(at + 1, end)
      .map((line) => line.slice(line[0] === "\t" ? 1 : Math.min(width, indentOf(line))));
    items.push(blocksOf([lines[at].slice(width), ...rest], depth + 1));
    at = end;
  }
  return [{ type: "list", start: first[2], items }, at];
}

function cellsOf(line) {
  const cells = line
    .trim()
    .replace(/^\|/, "")
    .split(/(?<!\\)\|/);
  if (!cells.at(-1)) cells.pop();
  return cells.map((cell) => cell.trim().replaceAll("\\|", "|"));
}

function alignmentsAt(lines, at) {
  if (!lines[at].includes("|") || !lines[at + 1]?.includes("|")) return null;
  const marks = cellsOf(lines[at + 1]);
  if (!marks.length || !marks.every((mark) => ALIGNMENT.test(mark))) return null;
  return marks.map((mark) => (mark.endsWith(":") ? (mark.startsWith(":") ? "center" : "right") : "left"));
}

function table(lines, at) {
  const alignments = alignmentsAt(lines, at);
  if (!alignments) return null;
  const end = until(lines, at + 2, (line) => !line.includes("|"));
  const [head, , ...rows] = lines.slice(at, end).map(cellsOf);
  return head.length > MAX_COLUMNS ? null : [{ type: "table", alignments, head, rows }, end];
}

function paragraph(lines, at) {
  const starts = (line) => [FENCE, HEADING, RULE, QUOTE, ITEM].some((start) => start.test(line));
  const end = until(lines, at + 1, (line, number) => isBlank(line) || starts(line) || alignmentsAt(lines, number));
  return [
    {
      type: "paragraph",
      text: lines
        .slice(at, end)
        .map((line) => line.trim())
        .join("\n"),
    },
    end,
  ];
}
