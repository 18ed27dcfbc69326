"""PDFium and pdf-inspector each get some words wrong, and the other usually has them right."""

import re
import unicodedata

from natterjack_conversion.completeness import markdown_tokens, tokens
from natterjack_conversion.symbols import UNKNOWN

_WORD = re.compile(r"[^\W\d_]+")
_SPLIT = re.compile(r"(?<![^\W\d_])([^\W\d_]++)-? (?=([^\W\d_]+))")
_UNMAPPED = re.compile("[\0\1\3-\x08\x0b\x0c\x0e-\x1f]")
_WITH_UNKNOWN = re.compile(rf"(?<![^\W\d_])[^\W\d_]*+{UNKNOWN}(?:[^\W\d_]|{UNKNOWN})*")
_ACCENT = re.compile("[\u0300-\u036fˆˇ]")


def text_layer(text: str, markdown: str) -> str:
    """PDFium's text, with its words whole."""
    return fill_ligatures(_UNMAPPED.sub(UNKNOWN, re.sub("[\x02\ufffe]", "", text)), markdown)


def join_split_words(markdown: str, text: str) -> str:
    """pdf-inspector takes wide kerning for a space, as in "p erform", and leaves some hyphens at the ends of lines."""
    known = set(_WORD.findall(text))
    if known.issuperset(_WORD.findall(markdown)):
        return markdown

    def joined(split: re.Match[str]) -> str:
        start, end = split.groups()
        return start if start + end in known and not (start in known and end in known) else split[0]

    return _SPLIT.sub(joined, markdown)


def fill_ligatures(text: str, markdown: str) -> str:
    """PDFium has no letters for a ligature that the font names but doesn't map, as in TeX's "difficult"."""

    def spelled(word: re.Match[str]) -> str:
        pattern = word[0].replace(UNKNOWN, "f(?:f[il]?|[ilt])")
        found = re.search(rf"\b{pattern}\b", markdown) if len(word[0]) > 1 and word[0].count(UNKNOWN) < 4 else None
        return found[0] if found else word[0]

    return _WITH_UNKNOWN.sub(spelled, text) if UNKNOWN in text else text


def unaccented(text: str) -> str:
    """TeX draws an accent apart from its letter, and only pdf-inspector puts the two together."""
    if text.isascii():
        return text
    return _ACCENT.sub("", unicodedata.normalize("NFD", re.sub("[¨´˘˙˚˜¸¯˝]", "", text))).replace("ı", "i")


def letters_of(text: str) -> str:
    return "".join(tokens(unaccented(text)))


def letters_of_markdown(markdown: str) -> str:
    return "".join(markdown_tokens(unaccented(markdown)))
