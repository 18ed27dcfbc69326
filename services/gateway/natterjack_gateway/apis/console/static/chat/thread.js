// A conversation's messages, kept in step with it.

import { fill, h } from "../core/dom.js";
import { button } from "../ui/controls.js";
import { failure } from "../ui/states.js";
import { answerView, questionView, storedAnswerView } from "./message.js";

const FOLLOW_PIXELS = 60;

/** `options()` gives the composer's choices, and `whenEmpty` is shown in place of no messages. */
export function thread(conversation, options, whenEmpty, signal) {
  const list = h("div.thread");
  const element = h("div.scroller", list);
  let live = null;
  let frame = null;
  let following = true;
  let lastTop = 0;

  function messageView(message, number, messages) {
    const { busy } = conversation;
    const isLast = number === messages.length - 1;
    if (message.role === "user") {
      return questionView(message, !busy && ((text) => conversation.edit(message, text, options())), !isLast);
    }
    const question = isLast && messages[number - 1]?.role === "user" && messages[number - 1];
    return storedAnswerView(message, conversation.receiptOf(message), question && (() => ask(question)));
  }

  function ask(question) {
    conversation.ask(question, options());
  }

  function show() {
    const { answer, answeredPosition, busy } = conversation;
    const messages = conversation.messages.filter((message) => !answer || message.position <= answeredPosition);
    const last = messages.at(-1);
    const retry = () => (conversation.resumable ? conversation.resume() : ask(last));
    const hadFocus = list.contains(document.activeElement);
    const wasUnfolded = live?.querySelector("details").open;
    live = answer && answerView().show(answer, busy);
    fill(
      list,
      last ? messages.map(messageView) : whenEmpty,
      live,
      answer?.error && failure(new Error(answer.error), retry),
      !answer &&
        last?.role === "user" &&
        h(
          "div",
          button("Answer this", () => ask(last), { symbol: "again" }),
        ),
    );
    if (wasUnfolded && !busy) list.querySelector(".answer:last-of-type details")?.toggleAttribute("open", true);
    if (hadFocus) element.parentElement.querySelector(".composer textarea").focus();
    following ||= busy;
  }

  function showProgress() {
    frame ??= requestAnimationFrame(() => {
      frame = null;
      if (conversation.busy) live.show(conversation.answer, true);
    });
  }

  // The end stays in sight as the answer grows, unless the reader has scrolled up.
  element.addEventListener("scroll", () => {
    const atEnd = element.scrollHeight - element.scrollTop - element.clientHeight < FOLLOW_PIXELS;
    if (atEnd || element.scrollTop < lastTop) following = atEnd;
    lastTop = element.scrollTop;
  });
  list.addEventListener("click", () => (following &&= conversation.busy), { capture: true });
  const growth = new ResizeObserver(() => {
    if (following && conversation.messages.length) element.scrollTop = element.scrollHeight;
  });
  growth.observe(list);
  growth.observe(element); // it shrinks as the composer grows
  signal.addEventListener("abort", () => growth.disconnect());
  conversation.addEventListener("change", show, { signal });
  conversation.addEventListener("progress", showProgress, { signal });
  show();
  return element;
}
