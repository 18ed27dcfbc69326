// A chat as the server last gave it. The server decides where each message goes, and stores the answers.
// It sends "change" when the chat has changed, and "progress" as an answer grows.

import { api } from "../core/api.js";
import { modelsFor } from "../core/session.js";
import { readAnswer } from "./answer.js";
import { library } from "./library.js";

export const textOf = (message) =>
  message.parts
    .map((part) => part.text)
    .filter(Boolean)
    .join("\n\n");
export const filesOf = (message) => message.parts.filter((part) => part.type === "file");
export const isAnswering = (message) => message.outcome?.state === "answering";

/** What `answerView` shows of a stored message. */
export const answerIn = (message) => ({
  text: textOf(message),
  thought: message.thought ?? "",
  sources: message.sources,
  warnings: message.outcome?.warnings ?? [],
});

export const chatPath = (id) => `/console/chats/${id}`;

export class Conversation extends EventTarget {
  live = null; // the answer under way, with its message's `id`
  #reading = null;
  #changes = 0;
  #untitled = false;
  #closed = false;

  /** A new chat has no `id` until its first question is stored. Until then, `chat` holds only its options. */
  constructor(chat) {
    super();
    this.#take(chat);
  }

  get messages() {
    return this.chat.messages ?? [];
  }

  get busy() {
    return Boolean(this.live);
  }

  /** Resolves once the question is stored. `question` has `text` and `files`, and `how` has `model` and `search`. */
  async send(question, how) {
    if (this.chat.id) return this.#ask({ after: this.messages.at(-1)?.id, ...question, ...how });
    const chat = await api.post("/console/answers", { options: this.chat, ...question, ...how });
    this.#untitled = Boolean(question.text.trim()) && chat.title !== question.text.trim();
    this.#take(chat);
    library.refresh();
  }

  edit(question, text, how) {
    const files = filesOf(question).map((file) => file.objectName);
    return this.#ask({ instead_of: question.id, text, files, ...how });
  }

  regenerate(answer, how) {
    return this.#ask({ instead_of: answer.id, ...how });
  }

  async stop() {
    await api.post(`/console/answers/${this.live.id}/stop`);
  }

  async showVersion(id) {
    this.#take(await api.post(`${chatPath(this.chat.id)}/show`, { message_id: id }));
  }

  async update(changes) {
    if (!this.chat.id) return this.#take({ ...this.chat, ...changes });
    this.#take(await api.patch(chatPath(this.chat.id), changes));
    library.refresh();
  }

  async delete() {
    await api.delete(`/api/chats/${this.chat.id}`);
    this.#reading?.abort();
    library.refresh();
  }

  async refresh() {
    if (!this.chat.id) return;
    const before = this.#changes;
    const chat = await api.get(chatPath(this.chat.id));
    if (before === this.#changes) this.#take(chat);
  }

  /** A chat that still needs its title is read to the end of its first answer. */
  close() {
    this.#closed = true;
    if (!this.#untitled) this.#reading?.abort();
  }

  async #ask(body) {
    try {
      this.#take(await api.post("/console/answers", { chat_id: this.chat.id, ...body }));
      library.refresh();
    } catch (error) {
      if ([404, 409].includes(error.status)) await this.refresh();
      throw error;
    }
  }

  #take(chat) {
    this.#changes++;
    this.chat = chat;
    const underWay = this.messages.findLast(isAnswering);
    if (underWay?.id !== this.live?.id) {
      this.#reading?.abort();
      this.live = underWay && { id: underWay.id, ...answerIn(underWay) };
      if (underWay && (this.#untitled || !this.#closed)) this.#read();
    }
    this.dispatchEvent(new Event("change"));
  }

  #read() {
    this.#reading = new AbortController();
    readAnswer(this.live.id, this.live, {
      signal: this.#reading.signal,
      onProgress: () => this.dispatchEvent(new Event("progress")),
      onEnded: () => this.#onEnded(),
    });
  }

  async #onEnded() {
    const { title } = this.chat;
    try {
      await this.refresh();
    } catch (error) {
      if (error.status !== 404) throw error;
      const outcome = { state: "broken", reason: "This chat was deleted in another window.", warnings: [] };
      const messages = this.messages.map((message) => (isAnswering(message) ? { ...message, outcome } : message));
      return this.#take({ ...this.chat, messages });
    }
    // The question's first words are a title already, so a failure here is not worth a message.
    if (this.#untitled && !this.busy) this.#name(title).catch(() => {});
  }

  async #name(standIn) {
    const [question, { outcome }] = this.messages;
    const model = modelsFor("chat").find(({ name }) => name === outcome.model);
    this.#untitled = false;
    if (outcome.state !== "whole" || !model || model.starter || !textOf(question).trim().startsWith(standIn)) return;
    const wanted = { userMessageContent: textOf(question), model: model.name };
    const { title } = await api.post("/api/generate-chat-title", wanted);
    await this.refresh();
    if (this.chat.title === standIn) await this.update({ title });
  }
}
