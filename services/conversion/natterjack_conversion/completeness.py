"""Compares the words and numbers of a source with its Markdown, to catch what a library drops in silence."""

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from natterjack_conversion.document import Document, Section, name_places
from natterjack_conversion.markdown import escape
from natterjack_conversion.marks import NOTHING, STRUCK, unmark

LEAST_RESPACED = 4  # letters; a shorter text is inside some other word by chance
MOST_SEARCHES = 2000  # each one reads the whole Markdown
_TOKEN = re.compile(r"\d+(?:[.,]\d+)*|[^\W\d_]+")
_INSIDE_WORDS = re.compile(rf"[*\\`~\xad\u200b-\u200f\u2060{NOTHING}{STRUCK}]")
_TAG = re.compile(r"(?<!\\)</?(?:su[bp]|br ?/?)>")
_INLINE = re.compile(r"</?u>|(?<!\\)\]\([^)\s]{0,2000}+[^)]{0,300}+\)")  # with a link's target
_ANCHOR = re.compile(r"\[\^\w+\]|<a id=[^<>]*></a>")


class Passage(NamedTuple):
    """A paragraph, a line or a cell of the source."""

    text: str
    place: str  # for the warning: "slide 3"
    page: int = 1


def tokens(text: str) -> list[str]:
    """Words and numbers. A superscript digit stays apart from the number under it."""
    text = _INSIDE_WORDS.sub("", text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-₎]+", r" \g<0> ", text))
    return _TOKEN.findall(text.casefold())


def markdown_tokens(markdown: str) -> list[str]:
    return tokens(html.unescape(_TAG.sub(" ", _INLINE.sub("", _ANCHOR.sub(" ", markdown)))))


def missing_passages(passages: Sequence[Passage], markdown: str) -> list[Passage]:
    if not passages:
        return []
    written = markdown_tokens(markdown)
    lacking = Counter(tokens("\n".join(passage.text for passage in passages))) - Counter(written)
    if not lacking:
        return []
    spaced, unspaced = f" {'  '.join(written)} ", "".join(written)
    worded = [tuple(tokens(passage.text)) for passage in passages]
    copies = Counter(worded)
    suspects = [n for n, words in enumerate(worded) if not lacking.keys().isdisjoint(words)]
    # A common word is lacking in every passage that has it, so those that lack most are blamed first.
    suspects.sort(key=lambda n: (-sum(word in lacking for word in worded[n]) / len(worded[n]), -len(worded[n])))
    missing, searches = [], 0
    for n in suspects:
        words, letters = worded[n], "".join(worded[n])
        if not (lost := [word for word in words if lacking[word] > 0]):
            continue
        may_be_respaced = len(letters) >= LEAST_RESPACED and not any(word[0].isdigit() for word in lost)
        if (may_be_respaced or len(lost) < len(words)) and (searches := searches + 1) <= MOST_SEARCHES:
            found = unspaced.count(letters) if may_be_respaced else spaced.count(f" {'  '.join(words)} ")
            if found >= copies[words]:
                continue
        missing.append(n)
        copies[words] -= 1
        lacking.subtract(words)
    return [passages[n] for n in sorted(missing)]


def restore_missing(document: Document, passages: Sequence[Passage]) -> None:
    """Adds each passage that the Markdown lacks to the end of its page, and warns."""
    missing = missing_passages(passages, document.markdown)
    for text, _, page in missing:
        document.sections.append(Section(page, f"> Unplaced text: {unmark(escape(' '.join(text.split())))}"))
    document.sections.sort(key=lambda section: section.page)
    if where := name_places(passage.place for passage in missing):
        document.warnings.append(f'Some text of {where} could not be put in its place. It is marked "Unplaced text".')
