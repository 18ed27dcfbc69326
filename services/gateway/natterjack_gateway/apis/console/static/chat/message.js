// How a question and an answer look.

import { request } from "../core/api.js";
import { fill, h, outsideLink } from "../core/dom.js";
import { count, euros } from "../core/format.js";
import { markdownView } from "../markdown/view.js";
import { button, copyButton, iconButton } from "../ui/controls.js";
import { form, openDialog } from "../ui/dialog.js";
import { storedFileUrl } from "../ui/files.js";
import { icon } from "../ui/icons.js";
import { failure, notice } from "../ui/states.js";
import { answerIn, filesOf, textOf } from "./conversation.js";
import { drafts } from "./drafts.js";
import { readAloudButton } from "./voice.js";

const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;
const PASSAGE = /^\/api\/projects\/\d+\/passage\?place=\d+$/;
const OFFLINE = "The connection to Natterjack is lost. The rest will show once it is back.";

function attachment({ objectName, fileName, mimeType }) {
  const link = { href: storedFileUrl(objectName), target: "_blank" };
  if (PICTURE.test(mimeType)) return h("a.thumbnail", link, h("img", { src: link.href, alt: fileName ?? "Picture" }));
  return h("a.chip", link, icon("file"), h("span", fileName ?? "File"));
}

function versionSwitch({ id, versions }, actions) {
  const at = versions.indexOf(id);
  const step = (symbol, label, other) => {
    const control = iconButton(symbol, label, () => other && actions.showVersion(other));
    control.ariaDisabled = other ? null : "true"; // a disabled button would drop its focus
    return control;
  };
  return (
    versions.length > 1 &&
    h(
      "div.versions",
      { role: "group", "aria-label": `Version ${at + 1} of ${versions.length}` },
      step("left", "Previous version", versions[at - 1]),
      h("small", `${at + 1} / ${versions.length}`),
      step("right", "Next version", versions[at + 1]),
    )
  );
}

export function questionView(message, actions) {
  const [element, text] = [h("article.question", { "aria-label": "Question" }), textOf(message)];
  const draft = `edit ${message.id}`;

  function show() {
    return fill(
      element,
      filesOf(message).length > 0 && h("div.chips", filesOf(message).map(attachment)),
      text && h("p.bubble", { dir: "auto" }, text),
      h(
        "footer",
        copyButton("Copy question", () => text),
        iconButton("edit", "Edit", () => edit().querySelector("textarea").focus()),
        versionSwitch(message, actions),
      ),
    );
  }

  function cancel() {
    drafts.delete(draft);
    show().querySelector('[title="Edit"]').focus();
  }

  function edit() {
    const box = h("textarea", {
      name: "text",
      rows: 3,
      dir: "auto",
      value: drafts.get(draft) ?? text,
      required: !filesOf(message).length,
      "aria-label": "Question",
      oninput: () => drafts.set(draft, box.value),
      onkeydown: (event) => event.key === "Escape" && cancel(),
    });
    const hint = h("small", "The question as it was, and all that follows it, stay as the earlier version.");
    const buttons = [button("Cancel", cancel), h("button.button.primary", "Ask again")];
    const submit = () => actions.edit(message, box.value).then(() => drafts.delete(draft));
    return fill(element, form([box, hint], buttons, submit));
  }

  return drafts.get(draft) ? edit() : show();
}

async function showPassage(title, path) {
  const view = markdownView();
  openDialog(title, view);
  try {
    const text = await (await request("GET", path)).text();
    view.show(text.slice(title.length)); // the title is its first line
  } catch (error) {
    view.replaceWith(failure(error));
  }
}

function sourceLink({ title, uri }, number) {
  if (PASSAGE.test(uri)) {
    return h("button.chip", { type: "button", onclick: () => showPassage(title, uri) }, icon("file"), h("span", title));
  }
  const link = outsideLink(uri, h("b", number + 1), h("span", title || uri));
  link.classList.add("chip");
  return link;
}

/** An element whose `show(answer)` may be called for every piece that arrives. */
function answerView(growing) {
  const [thought, prose, summary] = [markdownView(), markdownView(), h("summary")];
  const [reasoning, warnings] = [h("details.reasoning", summary, thought), h("div.warnings")];
  const sources = h("div.chips", { role: "group", "aria-label": "Sources" });
  const attributes = { "aria-label": "Answer", "aria-busy": growing && "true" };
  const element = h("article.answer", attributes, reasoning, prose, sources, warnings);
  element.show = (answer) => {
    const notes = [...answer.warnings, ...(answer.offline ? [OFFLINE] : [])];
    reasoning.hidden = !answer.thought;
    summary.textContent = growing && !answer.text ? "Thinking…" : "Reasoning";
    thought.show(answer.thought, growing && !answer.text);
    prose.show(answer.text, growing);
    if (sources.children.length !== answer.sources.length) fill(sources, answer.sources.map(sourceLink));
    if (warnings.textContent !== notes.join("")) {
      fill(
        warnings,
        notes.map((text) => notice("warn", text)),
      );
    }
    return element;
  };
  return element;
}

export function liveAnswerView(message, answer, actions) {
  const element = answerView(true).show(answer);
  element.append(h("div", versionSwitch(message, actions)));
  return element;
}

function receiptLine({ model, state, figures }) {
  if (!figures) return [model, state === "stopped" && "Stopped"].filter(Boolean).join(" · ");
  const { input_tokens: input, output_tokens: output, estimated, seconds, cost_eur: cost } = figures;
  const tokens = `${estimated ? "about " : ""}${count(input)} in, ${count(output)} out`;
  const speed = seconds > 0 && `${count(output / seconds)} tokens/s`;
  return [model, tokens, speed, euros(cost)].filter(Boolean).join(" · ");
}

export function storedAnswerView(message, actions) {
  const [answer, { outcome }] = [answerIn(message), message];
  const again = () => actions.regenerate(message);
  const footer = h(
    "footer",
    versionSwitch(message, actions),
    answer.text && [copyButton("Copy answer", () => answer.text), readAloudButton(answer.text)],
    iconButton("again", "Regenerate", again),
    outcome && h("small.receipt", receiptLine(outcome)),
  );
  const element = answerView(false).show(answer);
  if (outcome?.state === "broken") element.append(notice("bad", outcome.reason, button("Try again", again)));
  if (outcome?.state === "cut") element.append(notice("warn", outcome.reason));
  element.append(footer);
  return element;
}
