import { api } from "../core/api.js";
import { debounced, h, unescaped } from "../core/dom.js";
import { searchDialog } from "../ui/dialog.js";
import { missingSteps } from "../ui/setup.js";
import { loaded } from "../ui/states.js";

/** A headline is escaped text with <mark> around the matches. It is taken apart here, not parsed as HTML. */
function marked(headline) {
  const pieces = headline.split(/<\/?mark>/).map(unescaped);
  return pieces.map((piece, number) => (number % 2 ? h("mark", piece) : piece));
}

export function openSearch() {
  const input = h("input", { type: "search", maxlength: 1000, "aria-label": "Words to find" });
  const result = ({ chatId, chatTitle, headline }) =>
    h(
      "a",
      { href: `#/chat/${chatId}`, onclick: () => dialog.close() },
      h("strong", chatTitle),
      h("small", marked(headline)),
    );
  const results = loaded(async () => {
    if (missingSteps("search")) return missingSteps("search");
    if (!input.value.trim()) return h("small", "Titles and messages are searched. Near misses count too.");
    const found = (await api.post("/api/search", { q: input.value })).results;
    return found.length ? h("div.results", found.map(result)) : h("small", "No chat matches.");
  });
  const dialog = searchDialog("Search chats", input, results);
  input.addEventListener("input", debounced(results.reload));
}
