// A code block, coloured by what most languages share: comments, strings, numbers and common keywords.

import { h } from "../core/dom.js";
import { copyButton } from "../ui/controls.js";

const MAX_COLOURED_CHARACTERS = 20_000;
const COMMENTS = [
  [/^(py|python|sh|bash|shell|zsh|toml|ya?ml|rb|ruby|r|dockerfile)$/i, "(?<!\\S)#.*"],
  [
    /^(jsx?|tsx?|javascript|typescript|json|c|cpp|cs|csharp|go|java|kotlin|php|rust|swift)$/i,
    "//.*|/\\*[^]*?(?:\\*/|$)",
  ],
  [/^(sql|lua|haskell)$/i, "--.*"],
];
const KEYWORDS = `and as async await break case catch class const continue def elif else enum except export false False
  finally fn for from func function if impl import in interface is lambda let match new nil None not null or package
  pub public raise return static struct switch throw true True try type use var void while with yield
  SELECT FROM WHERE JOIN ON GROUP ORDER BY INSERT INTO UPDATE DELETE CREATE TABLE AS AND OR`.split(/\s+/);
const SHARED = [
  String.raw`(?<string>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')`,
  String.raw`(?<number>\b\d[\d_.]*\b)`,
  String.raw`(?<keyword>\b(?:${KEYWORDS.join("|")})\b)`,
].join("|");

function coloured(text, language) {
  const comment = COMMENTS.find(([names]) => names.test(language))?.[1];
  if (!comment || text.length > MAX_COLOURED_CHARACTERS) return text;
  const nodes = [];
  let done = 0;
  for (const match of text.matchAll(new RegExp(`(?<comment>${comment})|${SHARED}`, "g"))) {
    const kind = Object.keys(match.groups).find((name) => match.groups[name]);
    nodes.push(text.slice(done, match.index), h(`span.${kind}`, match[0]));
    done = match.index + match[0].length;
  }
  return [nodes, text.slice(done)];
}

export function codeBlock(text, language) {
  return h(
    "figure.code",
    h(
      "figcaption",
      h("span", language || "text"),
      copyButton("Copy code", () => text),
    ),
    h("pre", { tabindex: 0 }, h("code", coloured(text, language))),
  );
}
