"""Files are sized by their pixels, pages and seconds."""

import pytest

from natterjack_chat.attachment_sizes import attachment_tokens
from natterjack_contracts.messages import FilePart, ImagePart
from tests.chaos.till import png
from tests.documents.samples import pdf
from tests.media.sounds import encoded, tone


def picture(size, detail=None):
    return ImagePart(f"data:image/png;base64,{png(size)}", detail)


@pytest.mark.parametrize(
    ("part", "model", "most"),
    [
        (picture((1024, 1024)), "gpt-4o-mini", 25_501),
        (picture((4096, 1536)), "gpt-4o-mini", 48_169),
        (picture((1024, 1024), "low"), "gpt-4o-mini", 2833),
        (ImagePart("https://example.com/a.png"), "gpt-4o-mini", 48_169),
        (picture((100, 100)), "claude-sonnet-4-5", 1200),
        (FilePart("a.pdf", "application/pdf", pdf(*"abc")), "gemini-2.5-pro", 3 * 4600),
        (FilePart("a.pdf", "application/pdf", b"%PDF-1.7 broken"), "gemini-2.5-pro", 3015),
    ],
    ids=range(7),
)
async def test_pictures_and_documents(part, model, most):
    assert (await attachment_tokens([part], [model])).most == most


@pytest.mark.parametrize("name", ["wav", "mp3", "m4a", "flac", "ogg"])
async def test_a_recording_counts_by_its_length_in_any_format(name):
    recording = FilePart("a", f"audio/{name}", encoded(tone(4.5), name))
    assert (await attachment_tokens([recording], ["gemini-2.5-pro"])).most == 6 * 32
