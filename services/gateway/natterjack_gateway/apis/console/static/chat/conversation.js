// A chat and its stored messages. A question is saved before it is asked, and its answer once that has ended.
// It sends "change" when its messages or its state change, and "progress" as an answer grows.

import { api } from "../core/api.js";
import { rememberedTable } from "../core/memory.js";
import { session } from "../core/session.js";
import { Answer } from "./answer.js";
import { library } from "./library.js";

// By chat: the stream that answers it. This is all that a reloaded page needs to go on.
const underWay = rememberedTable(() => `streams.${session.user.id}`, 100);
// By chat and position: tokens, speed and cost, for which a stored message has no place.
const receipts = rememberedTable(() => `receipts.${session.user.id}`, 500);
const answering = new Map();

export const textOf = (message) =>
  message.parts
    .map((part) => part.text)
    .filter(Boolean)
    .join("\n\n");
export const filesOf = (message) => message.parts.filter((part) => part.type === "file");

/** Web Locks are missing on plain HTTP, where two tabs may then save at the same moment. */
const exclusively = (name, action) => (navigator.locks ? navigator.locks.request(name, action) : action());

export async function openConversation(id) {
  if (answering.has(id)) return answering.get(id);
  const { messages, ...chat } = await api.get(`/api/chats/${id}`);
  if (answering.has(id)) return answering.get(id); // another caller resumed it meanwhile
  const conversation = new Conversation(chat, messages);
  conversation.resume();
  return conversation;
}

/** Answers that were under way when the page closed are saved even if their chat is not opened. */
export function resumeAnswers() {
  for (const id of underWay.read().keys()) {
    openConversation(id).catch((error) => error.status === 404 && underWay.delete(id));
  }
}

export class Conversation extends EventTarget {
  answer = null; // under way, or ended and not saved
  answeredPosition = 0; // of its question
  busy = false;

  /** A new chat has no `id` until its first question is saved. */
  constructor(chat, messages = []) {
    super();
    this.chat = chat;
    this.messages = messages;
  }

  get path() {
    return `/api/chats/${this.chat.id}`;
  }

  /** Whether the answer can be read again, or saved again, without asking the model. */
  get resumable() {
    return Boolean(underWay.get(this.chat.id));
  }

  receiptOf(message) {
    const receipt = receipts.get(`${this.chat.id}.${message.position}`);
    return receipt?.messageId === message.id ? receipt : null;
  }

  /** Resolves once the question is saved. `options` are `model` and `isSearchActive`. */
  async send(parts, options) {
    const { id, projectId } = this.chat;
    const body = {
      chatSessionId: id,
      projectId: id ? null : projectId,
      userMessageParts: parts,
      modelName: options.model,
    };
    this.chat.id = (await api.post("/api/chats/persist-user-message", body)).newChatId;
    await this.#reload();
    this.ask(this.messages.at(-1), options);
  }

  async edit(question, text, options) {
    const newParts = [...filesOf(question), ...(text.trim() ? [{ type: "text", text }] : [])];
    await api.patch(`${this.path}/messages`, { messageId: question.id, newParts });
    await api.delete(`${this.path}/messages?fromPosition=${question.position + 1}`);
    await this.#reload();
    this.ask(this.messages.at(-1), options);
  }

  /** An earlier answer to `question` stays stored until the new one takes its place. */
  ask(question, options) {
    underWay.delete(this.chat.id);
    return this.#follow(question.position, null, async (answer) => {
      const earlier = this.messages.filter((message) => message.position < question.position);
      const turns = [...earlier, question].map(({ role, parts }) => ({ role, parts }));
      if (this.chat.projectId) {
        const files = await api.get(`/api/projects/${this.chat.projectId}/files`);
        turns[0].parts = [...files.map(({ objectName }) => ({ type: "file", objectName })), ...turns[0].parts];
      }
      const messageParts = turns.pop().parts;
      const response = await answer.start({ ...options, chatSessionId: this.chat.id, history: turns, messageParts });
      if (!response) return;
      underWay.set(this.chat.id, { streamId: answer.streamId, position: question.position });
      await answer.read(response);
    });
  }

  resume() {
    const stream = underWay.get(this.chat.id);
    if (!stream) return;
    // The chat went on elsewhere, so this answer has no place in it any more.
    if (this.messages.at(-1)?.position > stream.position + 1) underWay.delete(this.chat.id);
    else this.#follow(stream.position, stream.streamId, (answer) => answer.read());
  }

  async update(changes) {
    this.chat = await api.patch(this.path, changes);
    this.#announce("change");
    library.refresh();
  }

  async delete() {
    underWay.delete(this.chat.id);
    if (this.busy) await this.answer.stop();
    await api.delete(this.path);
    library.refresh();
  }

  async #follow(position, streamId, read) {
    const answer = new Answer(() => this.#announce("progress"), streamId);
    Object.assign(this, { answer, answeredPosition: position, busy: true });
    answering.set(this.chat.id, this);
    this.#announce("change");
    try {
      await read(answer);
      if (!answer.error && (answer.text || answer.thought)) {
        await exclusively(`chat ${this.chat.id}`, () => this.#save(answer, position));
        this.answer = null;
      } else if (!answer.unreachable) {
        underWay.delete(this.chat.id);
        if (answer.stopped && !answer.error) this.answer = null;
        else answer.error ??= "The model gave an empty answer.";
      }
    } catch (error) {
      answer.error = error.message;
    }
    this.busy = false;
    answering.delete(this.chat.id);
    this.#announce("change");
  }

  /** Safe to repeat, as a reload may come at any point of it. Another tab may have done it already. */
  async #save(answer, position) {
    await this.#reload();
    if (underWay.get(this.chat.id)?.streamId !== answer.streamId) return;
    const later = this.messages.filter((message) => message.position > position);
    if (later.length > 1) throw new Error("This chat went on in another window, so this answer was not saved.");
    if (later.length) await api.delete(`${this.path}/messages?fromPosition=${position + 1}`);
    const { modelMessage } = await api.post(`${this.path}/append-model-message`, {
      modelMessageParts: [{ type: "text", text: answer.text }],
      modelThoughtSummary: answer.thought || null,
      modelSources: answer.sources,
    });
    underWay.delete(this.chat.id);
    const { usage, warnings } = answer;
    receipts.set(`${this.chat.id}.${modelMessage.position}`, { messageId: modelMessage.id, usage, warnings });
    if (usage) {
      const totalTokens = usage.inputTokens + usage.outputTokens;
      const accumulatedCost = (this.chat.accumulatedCost ?? 0) + usage.costEur;
      await api.patch(this.path, { totalTokens, accumulatedCost, lastModel: usage.model });
    }
    await this.#reload();
    library.refresh();
  }

  async #reload() {
    ({ messages: this.messages, ...this.chat } = await api.get(this.path));
  }

  #announce(type) {
    this.dispatchEvent(new Event(type));
  }
}
