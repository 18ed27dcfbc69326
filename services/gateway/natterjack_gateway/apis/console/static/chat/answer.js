// One answer as it arrives. It is a resumable stream, so it outlives a lost connection and a reload.

import { api, jsonLines, request } from "../core/api.js";

const RETRY_SECONDS = [0, 0.5, 1, 2, 4, 8, 8, 8];
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

export class Answer {
  text = "";
  thought = "";
  sources = [];
  warnings = [];
  usage = null; // the last line of an answer that is whole
  error = null;
  stopped = false;
  unreachable = false; // the server may still have the rest
  #lines = 0;
  #starting = new AbortController();

  constructor(onChange, streamId = null) {
    this.onChange = onChange;
    this.streamId = streamId;
  }

  /** Gives the reply for `read`, or null when it did not start. */
  async start(body) {
    const options = { headers: { "X-Resumable": "true" }, signal: this.#starting.signal };
    try {
      const response = await request("POST", "/api/chat", { ...body, includeUsage: true }, options);
      this.streamId = response.headers.get("X-Stream-Id");
      return response;
    } catch (error) {
      if (!this.stopped) this.error = error.message;
      return null;
    }
  }

  /** Reads to the end. With no `response`, it asks for the stream from where it has got to. */
  async read(response) {
    let previous = null;
    for (let tries = 0; tries < RETRY_SECONDS.length; tries++, response = null) {
      const before = this.#lines;
      let problem = null;
      try {
        await pause(RETRY_SECONDS[tries]);
        problem = await this.#readLines(response ?? (await this.#reopen()));
      } catch (error) {
        if (error.status === 404) return this.#fail("This answer is no longer on the server.");
      }
      if (this.usage || (problem && this.stopped)) return;
      if (this.#lines > before) [tries, previous] = [0, null];
      // A gateway that shuts down sends an error too, but only the answer's own error comes a second time.
      if (problem && problem === previous) return this.#fail(problem);
      previous = problem;
    }
    this.unreachable = true;
    this.#fail("The connection to Natterjack was lost.");
  }

  async stop() {
    this.stopped = true;
    if (!this.streamId) return this.#starting.abort();
    try {
      await api.delete(`/v1/streams/${this.streamId}`);
    } catch (error) {
      this.stopped = false;
      throw error;
    }
  }

  #reopen() {
    return request("GET", `/v1/streams/${this.streamId}`, undefined, { headers: { "Last-Event-ID": this.#lines } });
  }

  #fail(reason) {
    this.error = reason;
  }

  /** Gives the text of an error line. */
  async #readLines(response) {
    let problem = null;
    for await (const line of jsonLines(response)) {
      if (line.type === "error") {
        problem = line.value;
        continue;
      }
      if (line.type === "text") this.text += line.value;
      else if (line.type === "thought") this.thought += line.value;
      else if (line.type === "warning") this.warnings.push(line.value);
      else if (line.type === "grounding") this.sources.push(...line.sources);
      else if (line.type === "usage") this.usage = line;
      this.#lines++;
      this.onChange();
    }
    return problem;
  }
}
