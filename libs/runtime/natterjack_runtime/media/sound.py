"""Any recording to 16-bit samples, a little at a time. FFmpeg is loaded on first use."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from natterjack_contracts.errors import Code, Failure

if TYPE_CHECKING:
    from av import AudioFrame

SAMPLE_BYTES = 2
# Left to itself, FFmpeg also reads playlists, and opens the files and addresses that they name.
_ONLY_RECORDINGS = {
    "format_whitelist": "wav,w64,mp3,aac,mov,flac,ogg,matroska,aiff,caf,amr,asf,mpeg",
    "protocol_whitelist": "none",
}


def open_recording(data: bytes) -> Any:
    """A PyAV container with an audio stream."""
    import av

    try:
        container = av.open(io.BytesIO(data), "r", container_options=_ONLY_RECORDINGS, metadata_errors="ignore")
    except (av.FFmpegError, OSError, ValueError):
        raise _not_audio() from None
    if not container.streams.audio or container.streams.audio[0].codec_context is None:
        container.close()
        raise _not_audio()
    return container


def decode(data: bytes, rate: int, layout: str = "mono") -> Iterator[bytes]:
    """The channels of a stereo layout are interleaved."""
    import av

    resampler, shape = None, None
    for frame in frames(data):
        if shape != (shape := (frame.format.name, frame.layout.name, frame.sample_rate)):  # joined files differ
            if resampler:
                yield from map(samples_of, resampler.resample(None))
            resampler = av.AudioResampler("s16", layout, rate)
        assert resampler
        frame.pts = None
        try:
            yield from map(samples_of, resampler.resample(frame))
        except av.FFmpegError:  # its header names a rate or channels that no sound has
            raise _damaged() from None
    if resampler:
        yield from map(samples_of, resampler.resample(None))


def frames(data: bytes) -> Iterator["AudioFrame"]:
    """Skips a few damaged packets, as a player does, and refuses a file that is mostly damage."""
    import av

    good = bad = 0
    with open_recording(data) as container:
        try:
            for packet in container.demux(container.streams.audio[0]):
                try:
                    decoded = packet.decode()
                except av.FFmpegError:
                    bad += 1
                else:
                    good += bool(decoded)
                    yield from decoded
        except av.FFmpegError:
            raise _damaged() if good else _not_audio() from None
    if bad > good // 4:
        raise _damaged() if good else _not_audio()


def frame_of(samples: bytes, rate: int) -> "AudioFrame":
    import av

    frame = av.AudioFrame(format="s16", layout="mono", samples=len(samples) // SAMPLE_BYTES, align=1)
    frame.planes[0].update(samples[: frame.samples * SAMPLE_BYTES])
    frame.sample_rate = rate
    return frame


def samples_of(frame: "AudioFrame") -> bytes:
    return bytes(frame.planes[0])[: frame.samples * frame.layout.nb_channels * SAMPLE_BYTES]


def _not_audio() -> Failure:
    return Failure(Code.UNSUPPORTED_TYPE, "The file is not audio. Send WAV, MP3, M4A, FLAC, OGG or WebM.")


def _damaged() -> Failure:
    return Failure(Code.UNREADABLE, "The audio file is damaged, and can't be read to its end.")
