"""The media type that a file's first bytes give away, for the types that a model may read as they are."""

import re

_SIGNATURES = [
    (re.compile(pattern, re.DOTALL), media_type)
    for pattern, media_type in (
        (rb"(\xef\xbb\xbf)?\s*%PDF-", "application/pdf"),
        (rb"\x89PNG\r\n", "image/png"),
        (rb"\xff\xd8\xff", "image/jpeg"),
        (rb"GIF8[79]a", "image/gif"),
        (rb"RIFF....WEBP", "image/webp"),
        (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "image/bmp"),
        (rb"II[*+]\0|MM\0[*+]", "image/tiff"),
        (rb"\0...ftyp(avi[fs]|mif1.{4,12}avif)", "image/avif"),
        (rb"\0...ftyp(he[iv][cxms]|m[is]f1)", "image/heic"),
        (rb"\0...ftyp", "audio/mp4"),  # of a film, the sound is what can be read
        (rb"RIFF....WAVE|RF64....WAVE", "audio/wav"),
        (rb"FORM....AIF[FC]", "audio/aiff"),
        (rb"fLaC[\0\x80]", "audio/flac"),
        (rb"OggS\0", "audio/ogg"),
        (rb"\x1a\x45\xdf\xa3", "audio/webm"),
        (rb"\xff[\xf0\xf1\xf8\xf9]", "audio/aac"),
        (rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb][\x10-\xef]", "audio/mpeg"),
    )
]


def media_type_of(data: bytes) -> str | None:
    head = data[:64]
    return next((media_type for signature, media_type in _SIGNATURES if signature.match(head)), None)


def is_recording(data: bytes) -> bool:
    return (media_type_of(data) or "").startswith("audio/")
