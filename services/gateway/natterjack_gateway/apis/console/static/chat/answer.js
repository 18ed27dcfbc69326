// Reads an answer as it is written. The server stores it, so nothing depends on this reading.

import { jsonLines, request } from "../core/api.js";

const LONGEST_PAUSE_SECONDS = 8;
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));
const lengthOf = ({ text, thought }) => text.length + thought.length;

/**
 * Keeps `answer` (text, thought, sources and warnings) up to date until `signal` ends, over any number of lost
 * connections. `onEnded` is called when the server has the whole of it, or has it no more.
 */
export async function readAnswer(id, answer, { onProgress, onEnded, signal }) {
  for (let failures = 0; !signal.aborted; failures++) {
    const read = { text: "", thought: "", sources: [], warnings: [] };
    try {
      const response = await request("GET", `/console/answers/${id}`, undefined, { signal });
      for await (const line of jsonLines(response)) {
        if (line.error) break;
        failures = 0;
        read.text += line.text ?? "";
        read.thought += line.thought ?? "";
        if (line.source) read.sources.push(line.source);
        if (line.warning) read.warnings.push(line.warning);
        // Each reading begins at the start, and what is on show must not shrink meanwhile.
        if (lengthOf(read) >= lengthOf(answer)) Object.assign(answer, read, { offline: false });
        onProgress();
        if (line.ended) await onEnded();
      }
    } catch (error) {
      if (error.status === 404) await onEnded().catch(() => {});
    }
    if (signal.aborted) return;
    answer.offline = failures > 1;
    onProgress();
    await pause(Math.min(2 ** failures / 4, LONGEST_PAUSE_SECONDS));
  }
}
