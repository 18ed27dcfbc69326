"""A page's bytes to its text, or to the part of it that bears on a query. This runs in a child process."""

import codecs
import contextlib
import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator

from natterjack_contracts.web import PageText

HTML_TYPES = ("text/html", "application/xhtml+xml")
PASSAGE_CHARACTERS = 400
_DECLARED_CHARSET = re.compile(rb"""<meta[^>]{0,200}charset=["']?([\w-]{1,40})""", re.IGNORECASE)
# Scripts with no spaces count by the character. Elsewhere a word's first five letters stand in for its stem.
_TERM = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]|\b\w{2,5}")


def page_text(body: bytes, media_type: str, charset: str | None, max_characters: int, about: str) -> Iterator[PageText]:
    text = _decoded(body, charset)
    if media_type in HTML_TYPES:
        from html_to_markdown import ConversionOptions, PreprocessingOptions, convert

        options = ConversionOptions(
            output_format="plain",
            extract_metadata=False,
            skip_images=True,
            preprocessing=PreprocessingOptions(remove_forms=False),  # some frameworks wrap the whole page in one
        )
        text = convert(text, options).content or ""
    text = text.strip()
    if len(text) <= max_characters:
        yield PageText(text, False)
    else:
        yield PageText(excerpt(text, about, max_characters) if about else text[:max_characters], True)


def excerpt(text: str, query: str, max_characters: int) -> str:
    """The passages that hold the query's rarest words, then the earliest, in the page's own order."""
    width = min(PASSAGE_CHARACTERS, max_characters)
    passages = list(dict.fromkeys(part for line in text.splitlines() for part in textwrap.wrap(line, width)))
    asked = set(_TERM.findall(query.lower()))
    shared = [asked.intersection(_TERM.findall(passage.lower())) for passage in passages]
    counts = Counter(term for terms in shared for term in terms)
    own = [sum(math.log(1 + len(passages) / counts[term]) for term in terms) for terms in shared]
    # What follows a heading that matches often holds the answer and none of the words.
    scores = [score + before / 2 for score, before in zip(own, [0, *own], strict=False)]
    chosen, room = [], max_characters + 1
    for index in sorted(range(len(passages)), key=lambda index: -scores[index]):
        if len(passages[index]) < room:
            chosen.append(index)
            room -= len(passages[index]) + 1
    return "\n".join(passages[index] for index in sorted(chosen))


def _decoded(body: bytes, charset: str | None) -> str:
    if not charset and (declared := _DECLARED_CHARSET.search(body[:4096])):
        charset = declared[1].decode()
    if charset:
        with contextlib.suppress(LookupError, UnicodeError):
            # As in browsers: pages that say Latin-1 use Windows' quotation marks.
            return body.decode("cp1252" if charset.lower() == "iso-8859-1" else charset, "replace")
    with contextlib.suppress(UnicodeError):
        return codecs.getincrementaldecoder("utf-8-sig")().decode(body)  # the page may be cut inside a character
    from charset_normalizer import from_bytes

    return str(from_bytes(body).best() or body.decode("cp1252", "replace"))
