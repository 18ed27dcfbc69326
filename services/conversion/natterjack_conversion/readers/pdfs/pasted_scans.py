"""Pictures of text inside a document."""

import io
import re
from collections.abc import Iterable

from PIL import Image

from natterjack_contracts.errors import Failure
from natterjack_conversion.document import Document, Reading, Section

NO_TEXT, FEW_LINES = 100, 800  # characters of the document's own
LEAST_SCAN_WIDTH = 600  # pixels
LEAST_PAPER = 0.6  # a photograph has less of one light shade
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF")
_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"BM", b"GIF8")


def read_pasted_scans(document: Document, pictures: Iterable[bytes], reading: Reading) -> None:
    """A document with next to no text of its own is often a wrapper for pictures of text. Others may hold a scan."""
    length = len(re.sub(r"(?m)^> (Header|Footer): .*", "", document.markdown))
    for data in pictures:
        if not data.startswith(_SIGNATURES):
            continue
        if length >= NO_TEXT and not _looks_scanned(data, reading, must_be_page=length >= FEW_LINES):
            continue
        try:
            picture = reading.read(data)
        except Failure as failure:
            warnings = [f"A picture was skipped. {failure}"]
        else:
            document.sections.append(Section(document.sections[-1].page if document.sections else 1, picture.markdown))
            warnings = picture.warnings
        document.warnings += [warning for warning in warnings if warning not in document.warnings]


def is_paper(grey: Image.Image) -> bool:
    shades = grey.histogram()
    return max(sum(shades[shade : shade + 48]) for shade in range(128, 256, 8)) > LEAST_PAPER * sum(shades)


def _looks_scanned(data: bytes, reading: Reading, *, must_be_page: bool) -> bool:
    try:
        image = Image.open(io.BytesIO(data), formats=_FORMATS)
        if image.width < LEAST_SCAN_WIDTH or image.width * image.height > reading.limits.max_megapixels * 1_000_000:
            return False
        if must_be_page and not 1.25 < image.height / image.width < 1.7:  # Letter, A4 or Legal
            return False
        image.draft("L", (200, 200))
        return is_paper(image.resize((200, 200), Image.Resampling.NEAREST).convert("L"))
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return False
