"""Gemini's own fields in another API's request, where Google's OpenAI-compatible endpoint puts them.

They stand in `google` or `extra_body.google` of the request, and in `extra_content.google` of a message or a part.
"""

import re
from typing import Any

from natterjack_protocols.fields import convert

Entry = dict[str, Any]


def own_fields(holder: Entry | None, name: str = "extra_content") -> Entry:
    outer = convert((holder or {}).get(name) or {}, Entry, at=name)
    return camel_keys(outer.get("google"), f"{name}.google")


def camel_keys(fields: Any, at: str) -> Entry:
    """Gemini takes either spelling. With only one, a client's field can't stand beside the same one of ours."""
    given = convert(fields or {}, Entry, at=at)
    return {
        re.sub("_([a-z])", lambda found: found[1].upper(), name): value
        for name, value in given.items()
        if value is not None
    }


def stored_ids(body: Entry) -> dict[str, str]:
    """What a generateContent body names that is stored in the provider's account, each with its parameter."""
    found = {str(body["cachedContent"]): "cached_content"} if "cachedContent" in body else {}
    for tool in body.get("tools", ()):
        stores = camel_keys(tool.get("fileSearch"), "google.tools").get("fileSearchStoreNames", [])
        found |= dict.fromkeys(convert(stores, list[str], at="google.tools"), "google.tools")
    for part in (part for turn in body["contents"] for part in turn["parts"]):
        uri = str(camel_keys(part.get("fileData"), "messages").get("fileUri", ""))
        if file := re.search(r"(?:^|generativelanguage\.googleapis\.com/.*?)(files/[^/?#:]+)", uri, re.I):
            found[file[1]] = "messages"
    return found
