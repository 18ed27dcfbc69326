"""Keeps an alert's text from acting as markup or as a mention.

Chat services share no way to escape, and Apprise escapes for only some, so active characters give way to look-alikes.
"""

import re
from urllib.parse import quote

_BREAK = "\u200b"  # a space of no width
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# These are defused everywhere, as a plain receiver often passes its text on to a chat.
_MENTION = re.compile(r"(?<!\w)@(?=\S)|@(?=everyone|here|channel|room|all\b)|<(?=[!@#])", re.IGNORECASE)
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")  # an underscore inside a word means nothing
_TAG = re.compile(r"<(?![\s=\d])")
_ENTITY = re.compile(r"&(?=#|lt|gt|\w+;)", re.IGNORECASE)
_LOOK_ALIKES = str.maketrans(
    {"*": "∗", "~": "∼", "`": "ˋ", "\\": "⧵", "[": "［", "]": "］", "|": "∣", "@": f"@{_BREAK}"}
)
_ORIGIN = re.compile(r"[^/]*//[^/?#]*")


def as_plain_text(text: str) -> str:
    """On one line, so that a label can't pass for another alert."""
    return _MENTION.sub(rf"\g<0>{_BREAK}", " ".join(_INVISIBLE.sub("", text).split()))


def as_chat_text(text: str) -> str:
    text = " ".join(_INVISIBLE.sub("", text).split()).translate(_LOOK_ALIKES)
    return _ENTITY.sub(f"&{_BREAK}", _TAG.sub("‹", _EMPHASIS.sub("＿", text)))


def as_link(url: str) -> str:
    """The same address, with nothing in it that could end the link or start markup."""
    origin = _ORIGIN.match(url)
    start = origin.end() if origin else 0
    rest = quote(url[start:], safe="/?#&=%+:,;$!").replace("~", "%7E")
    return url[:start] + _EMPHASIS.sub("%5F", rest)


def clip(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: max(most - 1, 0)]}…"
