"""Samples to the client's format, and other sound to samples. All of it blocks, so call it in a thread."""

import io
from typing import Any

from natterjack_contracts.speech import RATE, SoundFormat
from natterjack_runtime.media import sound

# Container, codec and bits a second.
_FORMATS = {
    "mp3": ("mp3", "libmp3lame", 64_000),
    "opus": ("ogg", "libopus", 48_000),
    "aac": ("adts", "aac", 64_000),
    "flac": ("flac", "flac", 0),
    "wav": ("wav", "pcm_s16le", 0),
}
# No encoder's name in the header, which keeps WAV's at the usual 44 bytes; and nothing held back.
_OPTIONS = {"fflags": "+bitexact", "flush_packets": "1"}


class _Pipe:
    """With no `seek`, FFmpeg writes a header that leaves the length open."""

    def __init__(self, file: io.BytesIO) -> None:
        self.write = file.write


class Encoder:
    """One file, made a passage at a time. Its header states its length when the first passage is also the last."""

    def __init__(self, name: SoundFormat) -> None:
        self._name = name
        self._file = io.BytesIO()
        self._container: Any = None
        self._samples = 0

    def add(self, samples: bytes, *, last: bool) -> bytes:
        if self._name == "pcm":
            return samples
        if self._container is None:
            self._open(self._file if last else _Pipe(self._file))
        stream = self._container.streams.audio[0]
        frame = sound.frame_of(samples, RATE)
        frame.pts = self._samples
        self._samples += frame.samples
        self._container.mux(stream.encode(frame))
        if last:
            self._container.mux(stream.encode(None))
            self._container.close()
        data = self._file.getvalue()
        self._file.seek(0)
        self._file.truncate()
        return data

    def _open(self, file: Any) -> None:
        import av

        container, codec, bit_rate = _FORMATS[self._name]
        options = _OPTIONS | ({"page_duration": "100000"} if container == "ogg" else {})
        self._container = av.open(file, "w", format=container, container_options=options)
        stream = self._container.add_stream(codec, rate=RATE, layout="mono")
        stream.bit_rate = bit_rate


def converted(samples: bytes, rate: int, speed: float = 1) -> bytes:
    """At our rate, and faster or slower at the same pitch."""
    if (rate, speed) == (RATE, 1) or len(samples) < sound.SAMPLE_BYTES:
        return samples[: len(samples) - len(samples) % sound.SAMPLE_BYTES]
    import av

    graph = av.filter.Graph()
    # One atempo can't go below half speed.
    tempo = [graph.add("atempo", str(speed**0.5)) for _ in range(0 if speed == 1 else 2)]
    source = graph.add_abuffer(sample_rate=rate, format="s16", layout="mono")
    shape = graph.add("aformat", f"sample_fmts=s16:sample_rates={RATE}")
    graph.link_nodes(source, *tempo, shape, graph.add("abuffersink")).configure()
    graph.push(sound.frame_of(samples, rate))
    graph.push(None)
    pieces: list[bytes] = []
    while True:
        try:
            frame: Any = graph.pull()
        except EOFError:
            return b"".join(pieces)
        pieces.append(sound.samples_of(frame))
