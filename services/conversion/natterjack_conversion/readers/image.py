"""Pictures of text."""

import io
from typing import cast

import pi_heif
from PIL import Image, ImageOps, ImageStat

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.document import Document, Reading, Section, damaged
from natterjack_conversion.ocr import doubt_warnings, recognise

FORMATS = ("PNG", "JPEG", "GIF", "WEBP", "BMP", "TIFF", "HEIF", "AVIF")

pi_heif.register_heif_opener()
Image.MAX_IMAGE_PIXELS = None  # our own limit is checked before any pixel is decoded


def read_image(data: bytes, reading: Reading) -> Document:
    try:
        image = Image.open(io.BytesIO(data), formats=FORMATS)
        pages = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1  # other formats' frames are animation
    except (OSError, SyntaxError, ValueError):
        raise damaged("image") from None
    reading.scan(pages)
    document, doubted = Document([], pages=pages, images=pages), []
    for page in range(1, pages + 1):
        if pages > 1:
            image.seek(page - 1)
        if image.width * image.height > reading.limits.max_megapixels * 1_000_000:
            size = f"{image.width} by {image.height} pixels"
            raise Failure(Code.TOO_LARGE, f"The image is {size}; the limit is {reading.limits.max_megapixels} million.")
        scan = recognise(_as_seen(image), reading.limits.ocr_threads)
        document.sections.append(Section(page, scan.markdown))
        doubted += [page] * scan.is_doubtful
        reading.progress(page, pages)
    document.warnings = doubt_warnings(doubted, pages)
    return document


def _as_seen(frame: Image.Image) -> Image.Image:
    """Upright, opaque, with eight bits a channel and square pixels."""
    image = ImageOps.exif_transpose(frame)
    if image.mode.startswith(("I", "F")):
        image = image.convert("F")
        scale = 255 / (cast(float, image.getextrema()[1]) or 1)
        image = image.point(lambda value: value * scale).convert("L")
    if image.has_transparency_data:
        image = image.convert("RGBA")
        alpha = image.getchannel("A")
        is_light = alpha.getbbox() and ImageStat.Stat(image.convert("L"), alpha).mean[0] > 200
        is_sparse = ImageStat.Stat(alpha).mean[0] < 128
        background = Image.new("RGBA", image.size, "black" if is_light and is_sparse else "white")
        image = Image.alpha_composite(background, image)
    image = image.convert("RGB")
    across, down = map(float, frame.info.get("dpi", (1, 1)))
    if frame.format == "TIFF" and down and 1.5 < across / down < 4:  # a fax
        image = image.resize((image.width, round(image.height * across / down)))
    return image
