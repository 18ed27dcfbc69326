"""A transcript's segments as SubRip and WebVTT."""

import html
from collections.abc import Iterable

from natterjack_contracts.transcription import Segment


def srt(segments: Iterable[Segment]) -> str:
    return "".join(
        f"{number}\n{_times(segment, ',')}\n{_one_line(segment).replace('-->', '->')}\n\n"
        for number, segment in enumerate(segments, 1)
    )


def vtt(segments: Iterable[Segment]) -> str:
    cues = (f"{_times(segment, '.')}\n{html.escape(_one_line(segment), quote=False)}\n\n" for segment in segments)
    return "WEBVTT\n\n" + "".join(cues)


def _one_line(segment: Segment) -> str:
    return " ".join(segment.text.split())  # a blank line would end the cue


def _times(segment: Segment, point: str) -> str:
    return f"{_clock(segment.start, point)} --> {_clock(segment.end, point)}"


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(max(round(seconds * 1000), 0), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"
