"""A recording's length, and its samples in windows of bounded size. These run in a child process."""

import io
import wave
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.media import sound
from natterjack_transcription.channels import count_channels, mono, products, stereo_blocks

RATE = 16_000
SECOND_BYTES = RATE * sound.SAMPLE_BYTES
_PAUSE_SAMPLES = RATE // 5
_LIKENESS_BLOCKS = 600
# FFmpeg's name for a container, and the extension by which providers know it.
_EXTENSIONS = {"wav": "wav", "mp3": "mp3", "mov": "m4a", "flac": "flac", "ogg": "ogg", "matroska": "webm"}


class Measure(NamedTuple):
    seconds: float
    extension: str | None  # None for a container that providers don't take
    channels: int = 1
    likeness: float = 1  # of the left and right channels, from -1 to 1


class Window(NamedTuple):
    start: float
    samples: bytes

    @property
    def seconds(self) -> float:
        return len(self.samples) / SECOND_BYTES

    def as_wav(self) -> bytes:
        file = io.BytesIO()
        with wave.open(file, "wb") as writer:
            writer.setparams((1, sound.SAMPLE_BYTES, RATE, 0, "NONE", ""))
            writer.writeframes(self.samples)
        return file.getvalue()


def measure(audio: bytes, max_minutes: float) -> Iterator[Measure]:
    """By decoding it all: a browser's WebM has no length in its header, and any header may lie."""
    with sound.open_recording(audio) as container:
        extension = _EXTENSIONS.get(container.format.name.partition(",")[0])
    seconds = 0.0
    for frame in sound.frames(audio):
        if (seconds := seconds + frame.samples / frame.sample_rate) > max_minutes * 60 + 0.5:
            raise Failure(Code.TOO_LARGE, f"The recording is longer than {max_minutes:g} minutes.")
    channels = count_channels(audio)
    yield Measure(round(seconds, 3), extension, channels, _likeness(audio) if channels > 1 else 1)


def _likeness(audio: bytes) -> float:
    """Judged by the first minutes that have sound."""
    sounding = (pair for pair in map(products, stereo_blocks(audio, RATE)) if pair[1])
    sample = list(islice(sounding, _LIKENESS_BLOCKS))
    return sum(shared for shared, _ in sample) / sum(energy for _, energy in sample) if sample else 1


def windows(audio: bytes, seconds: float, channel: int | None = None) -> Iterator[Window]:
    """None is longer than `seconds`, and each ends in the quietest moment of its last fifth, so as to cut no word."""
    size = int(seconds * RATE) * sound.SAMPLE_BYTES
    pending, start = bytearray(), 0
    for samples in mono(audio, RATE, channel):
        pending += samples
        while len(pending) > size:
            cut = _quietest(bytes(pending[:size]))
            yield Window(start / SECOND_BYTES, bytes(pending[:cut]))
            del pending[:cut]
            start += cut
    if pending:
        yield Window(start / SECOND_BYTES, bytes(pending))


def _quietest(window: bytes) -> int:
    import numpy as np

    samples = np.frombuffer(window, np.int16)
    count = max(len(samples) // 5 // _PAUSE_SAMPLES, 1)
    first = len(samples) - count * _PAUSE_SAMPLES
    loudness = np.square(samples[first:], dtype=np.float32).reshape(count, _PAUSE_SAMPLES).sum(axis=1)
    return (first + int(loudness.argmin()) * _PAUSE_SAMPLES + _PAUSE_SAMPLES // 2) * sound.SAMPLE_BYTES
