// The microphone and reading aloud. Both go through Natterjack's workers, not the browser's own services.

import { api, fileForm, request } from "../core/api.js";
import { iconButton, relabel } from "../ui/controls.js";
import { isOn } from "../ui/setup.js";
import { toast, toastError } from "../ui/toast.js";

const MAX_RECORDING_MINUTES = 10;
const PASSAGE = /[^]{1,400}(?:[.!?。]\s|\n|$)|[^]{1,400}(?:\s|$)|[^]{1,400}/gu;
let reading = null;

async function record() {
  if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on HTTPS or localhost.");
  const stream = await navigator.mediaDevices.getUserMedia({ audio: true }).catch((error) => {
    throw new Error(`The microphone is not available: ${error.message}`);
  });
  const recorder = new MediaRecorder(stream);
  const limit = setTimeout(() => recorder.stop(), MAX_RECORDING_MINUTES * 60_000);
  const sound = new Promise((resolve) => {
    recorder.ondataavailable = ({ data }) => {
      clearTimeout(limit);
      for (const track of stream.getTracks()) track.stop();
      resolve(new File([data], "recording", { type: data.type }));
    };
  });
  recorder.start();
  return { sound, stop: () => recorder.stop() };
}

export function microphoneButton(onText, signal) {
  let recording = null;

  async function transcribe() {
    const sound = await recording.sound;
    recording = null;
    relabel(control, "microphone", "Dictate").classList.replace("recording", "waiting");
    try {
      const reply = await request("POST", "/api/stt/transcribe", fileForm("audio_file", sound), { signal });
      const text = (await reply.text()).trim();
      const warning = reply.headers.get("X-Natterjack-Warning");
      if (warning) toast(decodeURIComponent(warning), "error");
      if (text) onText(text);
      else toast("No speech was heard.", "error");
    } finally {
      control.classList.remove("waiting");
    }
  }

  const control = iconButton("microphone", "Dictate", async () => {
    if (recording) return recording.stop();
    if (!(await isOn("transcription", "Dictation is off"))) return;
    recording = await record();
    if (signal.aborted) return recording.stop();
    relabel(control, "stop", "Stop dictating").classList.add("recording");
    transcribe().catch(toastError);
  });
  signal.addEventListener("abort", () => recording?.stop());
  return control;
}

async function play(sound, signal) {
  signal.throwIfAborted();
  const audio = new Audio(URL.createObjectURL(sound));
  await new Promise((resolve, reject) => {
    audio.onended = resolve;
    audio.onerror = () => reject(new Error("This browser could not play the sound."));
    signal.addEventListener("abort", resolve);
    audio.play().catch(reject);
  }).finally(() => {
    audio.pause();
    URL.revokeObjectURL(audio.src);
  });
}

/** A passage at a time, the next being made while one plays, so that a long answer starts as soon as a short one. */
async function speak(markdown, signal) {
  const { text } = await api.post("/console/spoken-text", { markdown }, { signal });
  let playing = null;
  for (const input of text.match(PASSAGE)?.filter((passage) => /[\p{L}\p{N}]/u.test(passage)) ?? []) {
    const sound = request("POST", "/v1/audio/speech", { input }, { signal }).then((reply) => reply.blob());
    playing = play((await Promise.all([sound, playing]))[0], signal);
  }
  await playing;
}

export const stopReading = () => reading?.abort();

export function readAloudButton(markdown) {
  let own = null;
  return iconButton("speaker", "Read aloud", async (control) => {
    stopReading();
    if (own || !(await isOn("speech", "Reading aloud is off"))) return;
    reading = own = new AbortController();
    relabel(control, "stop", "Stop reading");
    speak(markdown, own.signal)
      .catch(toastError)
      .finally(() => {
        own = null;
        relabel(control, "speaker", "Read aloud");
      });
  });
}
