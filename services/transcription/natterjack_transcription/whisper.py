"""Calls faster-whisper. This runs in a child process."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from msgspec.structs import replace

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.transcription import Segment, TranscriptionRequest, Word
from natterjack_transcription.recording import RATE, Window, windows

WINDOW_SECONDS = 300  # Whisper's features for a whole hour would take over a gigabyte
DETECTOR_SECONDS = 10
OVERLAP_SECONDS = 1
SHORTEST_PAUSE_SECONDS = 1  # a shorter one stays in


class Weights(NamedTuple):
    source: str  # a folder or a hub id
    device: str
    compute_type: str
    threads: int


def transcribe(weights: Weights, request: TranscriptionRequest) -> Iterator[Segment]:
    import numpy as np
    from faster_whisper.transcribe import restore_speech_timestamps

    model = _load(weights)
    language = request.language
    if language and language not in model.supported_languages:
        if model.supported_languages == ["en"]:
            raise invalid("language", f"this model is English-only, so it can't transcribe '{language}'.")
        raise invalid("language", f"this model does not know '{language}'. Use a code such as 'en' or 'de'.")
    # Left out, the temperature starts at 0 and rises when decoding fails, which is also what OpenAI means by 0.
    sampling = {"temperature": request.temperature} if request.temperature else {}
    assumed = not language and model.supported_languages == ["en"]
    for window in windows(request.audio, WINDOW_SECONDS, request.channel):
        samples = np.frombuffer(window.samples, np.int16).astype(np.float32) / 32768
        if not (speech := _speech_spans(samples)):  # Whisper hears words in silence
            continue
        # In a call, the other side speaks in the pauses, so no segment may run across one.
        for spans in [[span] for span in speech] if request.channel else [speech]:
            segments, heard = model.transcribe(
                np.concatenate([samples[span["start"] : span["end"]] for span in spans]),
                language=language,
                initial_prompt=request.prompt,
                word_timestamps=request.word_times,
                **sampling,
            )
            for segment in restore_speech_timestamps(segments, spans, RATE):
                language = heard.language
                yield replace(_placed(segment, window, heard.language), language_assumed=assumed)


def _speech_spans(samples: Any) -> list[dict[str, int]]:
    """After long quiet the detector misses the first words, or all, and soonest when the quiet is perfect. So it
    starts afresh every few seconds, and hears a faint hiss.
    """
    import numpy as np
    from faster_whisper.vad import get_speech_timestamps

    hiss = np.random.default_rng(0).standard_normal((DETECTOR_SECONDS + OVERLAP_SECONDS) * RATE, np.float32) * 3e-4
    spans: list[dict[str, int]] = []
    for at in range(0, len(samples), DETECTOR_SECONDS * RATE):
        piece = samples[at : at + (DETECTOR_SECONDS + OVERLAP_SECONDS) * RATE]
        for found in get_speech_timestamps(piece + hiss[: len(piece)], speech_pad_ms=600) if piece.any() else ():
            start, end = at + found["start"], at + found["end"]
            if spans and start - spans[-1]["end"] < SHORTEST_PAUSE_SECONDS * RATE:
                spans[-1]["end"] = max(spans[-1]["end"], end)
            else:
                spans.append({"start": start, "end": end})
    return spans


@cache
def _load(weights: Weights) -> Any:
    from faster_whisper import WhisperModel

    try:
        return WhisperModel(
            weights.source, device=weights.device, compute_type=weights.compute_type, cpu_threads=weights.threads
        )
    except Exception as error:
        reason = str(error).partition("\n")[0][:300].rstrip(".") or type(error).__name__
        raise Failure(Code.UNAVAILABLE, f"The local transcription model can't be loaded: {reason}.") from None


def _placed(segment: Any, window: Window, language: str) -> Segment:
    def at(seconds: float) -> float:
        return round(window.start + min(float(seconds), window.seconds), 3)

    return Segment(
        at(segment.start),
        at(segment.end),
        segment.text,
        language,
        words=tuple(Word(word.word.strip(), at(word.start), at(word.end)) for word in segment.words or ()),
        tokens=tuple(segment.tokens),
        temperature=float(segment.temperature or 0),
        avg_logprob=float(segment.avg_logprob),
        compression_ratio=float(segment.compression_ratio),
        no_speech_prob=float(segment.no_speech_prob),
    )
