"""Markdown as the words that a person would read aloud."""

import html
import re
from collections.abc import Iterator, Sequence
from functools import cache

from markdown_it import MarkdownIt
from markdown_it.token import Token

CODE_BLOCK = "Code block."
_TAG = re.compile(r"</?([A-Za-z][\w-]*+)[^<>]*+>|<!--[^>]*+>")
_INLINE_TAGS = frozenset(["a", "b", "code", "del", "em", "i", "ins", "kbd", "mark", "s", "span", "strong", "sub", "u"])
_OTHER_TAGS = re.compile(r"br|center|details|div|h[1-6r]|img|li|[ou]l|p|pre|summary|sup|t[dhr]|table|tbody|thead")
_MATHS = re.compile(
    r"\$\$([^$]++)\$\$|(?<![\w$\\])\$(?![\s\d])([^$\n]++)(?<!\s)\$(?!\w)|\\[(\[](.{1,500}?)\\[)\]]", re.S
)
_TASK_BOX = re.compile(r"\[[ xX]\] ")
_FOOTNOTE = re.compile(r"\[\^\w+\]:?")
_ADDRESS = re.compile(r"https?://(?:www\.)?([^\s/?#]*[^\s/?#.,;:!)])(?:[/?#]\S*[^\s.,;:!?)]|/)?")
# Marks that pair with nothing, as in an answer that was cut short. Between spaces, an asterisk means "times".
_STRAY_MARKS = re.compile(r"\*{2,}|`+|~~|(?<!\S)\*(?=[^\W\d])")
_ENDS_A_SENTENCE = re.compile(r"[.!?:;,…。！？؟][\"'”’)]*$")


@cache
def _parser() -> MarkdownIt:
    return MarkdownIt("commonmark").enable(["table", "strikethrough"])


def speakable_text(markdown: str) -> str:
    """A line for each paragraph, heading, list item and table row. It may be empty, as for a rule alone."""
    # As code spans, formulas keep the signs that would be read as emphasis.
    markdown = _MATHS.sub(lambda match: f"` {' '.join(match[match.lastindex or 0].split())} `", markdown)
    lines = [line for text in _blocks(_parser().parse(markdown)) if (line := " ".join(text.split()))]
    # A voice pauses at a full stop, but not at a line's end.
    return "\n".join([*(line if _ENDS_A_SENTENCE.search(line) else f"{line}." for line in lines[:-1]), *lines[-1:]])


def _blocks(tokens: Sequence[Token]) -> Iterator[str]:
    number = ""
    row: list[str] | None = None
    for token in tokens:
        match token.type:
            case "list_item_open":
                number = token.info and f"{token.info}. "
            case "tr_open":
                row = []
            case "tr_close":
                yield ", ".join(filter(None, row or ()))
                row = None
            case "inline" if row is not None:
                row.append(_words(token.children or ()))
            case "inline":
                words = _words(token.children or ())
                yield number + (words[4:] if _TASK_BOX.match(words) else words)
                number = ""
            case "fence":
                yield CODE_BLOCK if token.info.strip() not in ("", "text", "txt") else token.content
            case "code_block":  # models indent prose by accident more often than code on purpose
                yield _words(_parser().parseInline(token.content)[0].children or ())
            case "html_block":
                yield _words(_parser().parseInline(html.unescape(_without_tags(token.content)))[0].children or ())


def _words(tokens: Sequence[Token]) -> str:
    words = []
    for token in tokens:
        match token.type:
            case "text" | "text_special":
                words.append(_ADDRESS.sub(r"\1", _STRAY_MARKS.sub("", _FOOTNOTE.sub("", token.content))))
            case "code_inline":
                words.append(token.content)
            case "image":
                words.append(_words(token.children or ()))
            case "softbreak" | "hardbreak":
                words.append(" ")
            case "html_inline":
                words.append(_without_tags(token.content))
    return "".join(words)


def _without_tags(text: str) -> str:
    def spoken(tag: re.Match[str]) -> str:
        name = (tag[1] or "br").lower()
        if name in _INLINE_TAGS:
            return ""
        return " " if _OTHER_TAGS.fullmatch(name) else f" {tag[0].strip('</>')} "  # such as List<String>

    return _TAG.sub(spoken, text)
