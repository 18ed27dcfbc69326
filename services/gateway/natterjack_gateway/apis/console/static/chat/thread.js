// A conversation's messages, kept in step with it.

import { h } from "../core/dom.js";
import { button } from "../ui/controls.js";
import { liveAnswerView, questionView, storedAnswerView } from "./message.js";

const FOLLOW_PIXELS = 60;
const REST_FACTOR = 4; // a long answer is drawn less often, so that drawing takes a fifth of the time at most

/** Leaves in place the children that stay, so that they keep their focus, their selection and what is typed in them. */
function reconcile(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, at) => parent.children[at] === child || parent.insertBefore(child, parent.children[at]));
}

/** `how()` gives the composer's choices, and `whenEmpty` is shown in place of no messages. */
export function thread(conversation, how, whenEmpty, signal) {
  const list = h("div.thread");
  const element = h("div.scroller", list);
  const actions = {
    edit: (question, text) => conversation.edit(question, text, how()),
    regenerate: (answer) => conversation.regenerate(answer, how()),
    showVersion: (id) => conversation.showVersion(id),
  };
  const askLast = () => conversation.send({}, how());
  const answerIt = h("div", button("Answer this", askLast, { symbol: "again" }));
  let views = new Map(); // by all that they show
  let live = null;
  let drawing = null;
  let restUntil = 0;
  let following = true;
  let lastTop = 0;

  function messageView(message) {
    if (message.id === conversation.live?.id) return (live = liveAnswerView(message, conversation.live, actions));
    return (message.role === "user" ? questionView : storedAnswerView)(message, actions);
  }

  function show() {
    const { messages, busy } = conversation;
    const focused = list.contains(document.activeElement) && document.activeElement;
    const place = focused && [...list.children].findIndex((child) => child.contains(focused));
    const unfolded = live?.isConnected && live.querySelector("details").open && [...list.children].indexOf(live);
    const wasLive = live;
    const keyOf = (message) => (message.id === conversation.live?.id ? message.id : JSON.stringify(message));
    views = new Map(messages.map((message) => [keyOf(message), views.get(keyOf(message)) ?? messageView(message)]));
    const children = [...views.values(), ...(messages.at(-1)?.role === "user" ? [answerIt] : [])];
    reconcile(list, messages.length ? children : [whenEmpty]);
    if (unfolded && !busy) list.children[unfolded]?.querySelector("details")?.toggleAttribute("open", true);
    if (focused && !focused.isConnected) {
      const twin = focused.closest(".versions") && list.children[place]?.querySelector(`[title="${focused.title}"]`);
      (twin || element.parentElement.querySelector(".composer textarea")).focus({ preventScroll: true });
    }
    following ||= live !== wasLive;
  }

  function showProgress() {
    drawing ||= setTimeout(() => requestAnimationFrame(draw), restUntil - performance.now());
  }

  function draw() {
    const began = performance.now();
    drawing = null;
    if (conversation.live) live.show(conversation.live);
    restUntil = performance.now() + (performance.now() - began) * REST_FACTOR;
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
