// How a question and an answer look.

import { fill, h, outsideLink } from "../core/dom.js";
import { count, euros } from "../core/format.js";
import { markdownView } from "../markdown/view.js";
import { button, copyButton, iconButton } from "../ui/controls.js";
import { form } from "../ui/dialog.js";
import { storedFileUrl } from "../ui/files.js";
import { icon } from "../ui/icons.js";
import { notice } from "../ui/states.js";
import { filesOf, textOf } from "./conversation.js";
import { readAloudButton } from "./voice.js";

const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;

function attachment({ objectName, fileName, mimeType }) {
  const link = { href: storedFileUrl(objectName), target: "_blank" };
  if (PICTURE.test(mimeType)) return h("a.thumbnail", link, h("img", { src: link.href, alt: fileName ?? "Picture" }));
  return h("a.chip", link, icon("file"), h("span", fileName ?? "File"));
}

/** `onEdit` is given the new text. */
export function questionView(message, onEdit, hasLater) {
  const [element, text] = [h("article.question", { "aria-label": "Question" }), textOf(message)];

  function show() {
    return fill(
      element,
      filesOf(message).length > 0 && h("div.chips", filesOf(message).map(attachment)),
      text && h("p.bubble", { dir: "auto" }, text),
      h(
        "footer",
        copyButton("Copy question", () => text),
        onEdit && iconButton("edit", "Edit", edit),
      ),
    );
  }

  function edit() {
    const cancel = () => show().querySelector("footer > :last-child").focus();
    const onkeydown = (event) => event.key === "Escape" && cancel();
    const required = !filesOf(message).length;
    const box = h("textarea", { name: "text", rows: 3, value: text, required, "aria-label": "Question", onkeydown });
    const buttons = [button("Cancel", cancel), h("button.button.primary", "Ask again")];
    const warning = hasLater && h("small", "All that follows this question will be replaced.");
    fill(
      element,
      form([box, warning], buttons, (values) => onEdit(values.text)),
    );
    box.focus();
  }

  return show();
}

function sourceLink({ title, uri }, number) {
  const link = outsideLink(uri, h("b", number + 1), h("span", title || uri));
  link.classList.add("chip");
  return link;
}

/** An element whose `show(answer, growing)` may be called for every piece that arrives. */
export function answerView() {
  const [thought, prose, summary] = [markdownView(), markdownView(), h("summary")];
  const [reasoning, warnings] = [h("details.reasoning", summary, thought), h("div.warnings")];
  const sources = h("nav.chips", { "aria-label": "Sources" });
  const element = h("article.answer", { "aria-label": "Answer" }, reasoning, prose, sources, warnings);
  element.spokenText = () =>
    [...prose.querySelectorAll("p, h2, h3, h4, h5, h6, tr")].map((e) => e.innerText).join("\n");
  element.show = (answer, growing) => {
    element.ariaBusy = growing ? "true" : null;
    reasoning.hidden = !answer.thought;
    summary.textContent = growing && !answer.text ? "Thinking…" : "Reasoning";
    thought.show(answer.thought, growing && !answer.text);
    prose.show(answer.text, growing);
    if (sources.children.length !== answer.sources.length) fill(sources, answer.sources.map(sourceLink));
    if (warnings.children.length !== answer.warnings.length) {
      fill(
        warnings,
        answer.warnings.map((text) => notice("warn", text)),
      );
    }
    return element;
  };
  return element;
}

function receiptLine({ usage }) {
  if (!usage) return "Stopped";
  const { model, inputTokens, outputTokens, estimated, seconds, costEur } = usage;
  const tokens = `${estimated ? "about " : ""}${count(inputTokens)} in, ${count(outputTokens)} out`;
  const speed = seconds > 0 && `${count(outputTokens / seconds)} tokens/s`;
  return [model, tokens, speed, euros(costEur)].filter(Boolean).join(" · ");
}

export function storedAnswerView(message, receipt, onRegenerate) {
  const [text, thought] = [textOf(message), message.thoughtSummary ?? ""];
  const element = answerView().show({ text, thought, sources: message.sources, warnings: receipt?.warnings ?? [] });
  element.append(
    h(
      "footer",
      copyButton("Copy answer", () => text),
      readAloudButton(element.spokenText),
      onRegenerate && iconButton("again", "Regenerate", onRegenerate),
      receipt && h("small.receipt", receiptLine(receipt)),
    ),
  );
  return element;
}
