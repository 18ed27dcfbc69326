import { fill, h, unescaped } from "../core/dom.js";
import { copyButton } from "../ui/controls.js";
import { withHighlighter } from "./libraries.js";

const MAX_COLOURED_CHARACTERS = 20_000;

/** highlight.js gives escaped text inside nested spans. That is taken apart here, not parsed as HTML. */
function spans(html) {
  const open = [h("span")];
  for (const [piece, classes] of html.matchAll(/<span class="([^"]*)">|<\/span>|[^<]+/g)) {
    if (classes !== undefined) open.push(open.at(-1).appendChild(h("span", { class: classes })));
    else if (piece === "</span>") open.pop();
    else open.at(-1).append(unescaped(piece));
  }
  return [...open[0].childNodes];
}

export function codeBlock(text, language) {
  const code = h("code", text);
  if (language && text.length <= MAX_COLOURED_CHARACTERS) {
    withHighlighter((highlighter) => {
      if (highlighter.getLanguage(language)) fill(code, spans(highlighter.highlight(text, { language }).value));
    });
  }
  return h(
    "div.code",
    { dir: "ltr" },
    h(
      "div.caption",
      h("span", language || "text"),
      copyButton("Copy code", () => text),
    ),
    h("pre", { tabindex: 0 }, code),
  );
}
