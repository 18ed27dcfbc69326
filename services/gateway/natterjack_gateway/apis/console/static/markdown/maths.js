// Formulas, in the four ways that models write them: $a$, \(a\), $$a$$ and \[a\]. They are found before Markdown's
// own marks are, so an asterisk or a minus sign in one stays what it is.

import { h } from "../core/dom.js";
import { withKatex } from "./libraries.js";

const MAX_CHARACTERS = 5000;
const MAX_LINES = 200;
const CLOSERS = { $$: "$$", "\\[": "\\]" };
const BODY = String.raw`((?:[^$\\\x60]|\\[^]){1,${MAX_CHARACTERS}}?)`;
const ONLY_IN_MATHS = /[\\^_=]/;
// A dollar sign is also money, so "$5 and $10" and "$HOME/$USER" are text, but "the $n$th" is not.
const DOLLARS = String.raw`\$(?!\s)${BODY}(?<!\s)\$(?!(?!(?:th|st|s)\b)[A-Za-z\d])`;
const PARENTHESES = String.raw`\\\(([^]{1,${MAX_CHARACTERS}}?)\\\)`;
const INLINE = [
  { pattern: String.raw`\$\$${BODY}\$\$`, display: true },
  { pattern: DOLLARS },
  { pattern: PARENTHESES },
  // These two are as often plain text: prices in "5 $ or 6 $", and escaped brackets in "see \[1\]".
  { pattern: String.raw`\$ ${BODY} \$`, needs: ONLY_IN_MATHS },
  { pattern: String.raw`\\\[([^]{1,${MAX_CHARACTERS}}?)\\\]`, needs: ONLY_IN_MATHS, display: true },
].map((form) => ({ ...form, pattern: new RegExp(form.pattern, "y") }));
const IN_A_CELL = new RegExp(`${DOLLARS}|${PARENTHESES}`, "g");
const MASKED_BAR = "\ufdd0"; // a noncharacter, which no real text holds
// Macros that use each other can grow to millions of symbols.
const DEFINES = /\\([egx]?def|(future)?let|(re)?newcommand|providecommand)(?![A-Za-z])/;

function inlineFormula(state, silent) {
  if (!"$\\".includes(state.src[state.pos])) return false;
  for (const { pattern, needs, display } of INLINE) {
    pattern.lastIndex = state.pos;
    const [source, tex] = pattern.exec(state.src) ?? [];
    if (!source || state.pos + source.length > state.posMax || needs?.test(tex) === false) continue;
    if (!silent) Object.assign(state.push("formula", "", 0), { content: tex, meta: { source, display } });
    state.pos += source.length;
    return true;
  }
  return false;
}

/** One that begins a line, or whose opening mark ends a line of text. */
function blockFormula(state, first, end, silent) {
  const line = (number) => state.src.slice(state.bMarks[number] + state.tShift[number], state.eMarks[number]).trimEnd();
  const opening = line(first);
  const opens = (mark) => opening.includes(mark) && [0, opening.length - mark.length].includes(opening.indexOf(mark));
  const opener = Object.keys(CLOSERS).find(opens);
  if (!opener) return false;
  const [closer, before] = [CLOSERS[opener], opening.slice(0, opening.indexOf(opener))];
  const lines = [opening.slice(before.length + opener.length)];
  while (!lines.at(-1).includes(closer) && first + lines.length < end && lines.length < MAX_LINES) {
    lines.push(line(first + lines.length));
  }
  const last = lines.at(-1);
  const closed = last.includes(closer);
  const [tail, after] = closed ? [last.slice(0, last.indexOf(closer)), last.slice(last.indexOf(closer) + 2)] : [last, ""];
  const arriving = state.env.growing && !before && first + lines.length === state.lineMax;
  if (closed ? (before && tail) || (after && lines.length === 1) : !arriving) return false;
  if (silent) return true;
  state.line = first + lines.length;
  const map = [first, state.line];
  const paragraph = (content) => {
    state.push("paragraph_open", "p", 1).map = map;
    Object.assign(state.push("inline", "", 0), { content: content.trim(), map, children: [] });
    state.push("paragraph_close", "p", -1);
  };
  const content = [...lines.slice(0, -1), tail].join("\n");
  const meta = { source: opener + content + (closed ? closer : ""), display: true, arriving: !closed };
  if (before) paragraph(before);
  Object.assign(state.push("formula", "", 0), { content, map, meta });
  if (after) paragraph(after);
  return true;
}

/** A plugin for markdown-it, which adds tokens of the type "formula". */
export function formulas({ core, block, inline }) {
  inline.ruler.before("escape", "formula", inlineFormula);
  block.ruler.before("lheading", "formula", blockFormula, { alt: ["paragraph", "reference"] });
  // A table would end its cell at the bar in $|x|$.
  core.ruler.before("block", "mask_bars", (state) => {
    const masked = (row) => row.replace(IN_A_CELL, (formula) => formula.replaceAll("|", MASKED_BAR));
    state.src = state.src.replace(/^ *\| .*/gm, masked);
  });
  core.ruler.after("block", "unmask_bars", (state) => {
    for (const token of state.tokens) token.content = token.content.replaceAll(MASKED_BAR, "|");
  });
}

/** What KaTeX can't draw stays as it was written. */
export function formulaView({ content, meta: { source, display, arriving } }) {
  const element = h("span.formula", { dir: "ltr", tabindex: display && 0 }, h("code", source));
  element.classList.toggle("display", Boolean(display));
  if (arriving || content.length > MAX_CHARACTERS || DEFINES.test(content)) return element;
  withKatex((katex) => {
    const drawn = h("span");
    try {
      katex.render(content, drawn, { displayMode: display, strict: "ignore", maxSize: 20 });
      element.replaceChildren(drawn.firstChild);
    } catch (error) {
      element.title = error.message;
    }
  });
  return element;
}
