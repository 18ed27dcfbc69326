"""Two channels as one. This runs in a child process."""

from collections.abc import Iterator
from typing import Any

from natterjack_runtime.media import sound

OPPOSED = -0.5  # below this likeness, adding the channels takes away most of the sound
IDENTICAL = 0.99
_BLOCK_SECONDS = 0.5


def count_channels(audio: bytes) -> int:
    with sound.open_recording(audio) as container:
        return int(container.streams.audio[0].codec_context.layout.nb_channels)


def stereo_blocks(audio: bytes, rate: int) -> Iterator[Any]:
    """Arrays with a row for each moment and a column for each channel."""
    import numpy as np

    pending = bytearray()
    for samples in sound.decode(audio, rate, "stereo"):
        pending += samples
        if len(pending) >= _BLOCK_SECONDS * rate * 2 * sound.SAMPLE_BYTES:
            yield np.frombuffer(bytes(pending), np.int16).reshape(-1, 2)
            pending.clear()
    if pending:
        yield np.frombuffer(bytes(pending), np.int16).reshape(-1, 2)


def products(block: Any) -> tuple[float, float]:
    """What the channels share, and their mean energy. The ratio is their likeness: 1 if equal, -1 if opposite."""
    left, right = block.T.astype("float64")
    return float((left * right).sum()), float((left * left + right * right).sum()) / 2


def mono(audio: bytes, rate: int, channel: int | None = None) -> Iterator[bytes]:
    """One channel, or a mix of all. A miswired channel in opposite phase is turned over, as it would cancel out."""
    if count_channels(audio) < 2:
        yield from sound.decode(audio, rate)
        return
    sign = 1
    for block in stereo_blocks(audio, rate):
        if channel:
            yield block[:, channel - 1].tobytes()
            continue
        shared, energy = products(block)
        if sign * shared < OPPOSED * energy:
            sign = -sign
        left, right = block.T.astype("int32")
        yield ((left + sign * right) // 2).astype("int16").tobytes()
