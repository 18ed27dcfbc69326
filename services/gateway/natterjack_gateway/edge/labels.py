"""The end user and the tags that a request names, by which its spending can be read."""

import hashlib
from collections.abc import Mapping
from typing import Any

from natterjack_contracts.errors import invalid
from natterjack_store.identity.access import Principal

TAGS_HEADER = "X-Natterjack-Tags"
MAX_TAGS = 10
MAX_TAG_LENGTH = 64
MAX_END_USER_LENGTH = 256


def with_header_tags(principal: Principal, header: str) -> Principal:
    try:
        header = header.encode("latin-1").decode()
    except UnicodeDecodeError:
        raise invalid(TAGS_HEADER, "it must be UTF-8.") from None
    return principal.labelled("", _checked(header.split(","), TAGS_HEADER))


def with_body_labels(principal: Principal, body: Mapping[str, Any]) -> Principal:
    """OpenAI's `user` or `safety_identifier`, Anthropic's `metadata.user_id`, and LiteLLM's `metadata.tags`."""
    end_user, tags = body.get("user") or body.get("safety_identifier"), principal.caller.tags
    if type(metadata := body.get("metadata")) is dict:
        end_user = end_user or metadata.get("user_id")
        if type(listed := metadata.get("tags")) is list:
            tags = _checked([*tags, *listed], "metadata.tags")
    if not end_user and tags is principal.caller.tags:
        return principal
    return principal.labelled(_end_user(end_user), tags)


def _end_user(given: object) -> str:
    """Providers take any string, so one that can't be stored as it is gets a hash in its place, and no refusal."""
    name = str(given) if isinstance(given, str | int) else ""
    if len(name) <= MAX_END_USER_LENGTH and name.isprintable():
        return name
    return f"sha256:{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()}"


def _checked(given: list[Any], param: str) -> tuple[str, ...]:
    if not all(isinstance(tag, str) for tag in given):
        raise invalid(param, "each tag must be a string.")
    tags = sorted({tag.strip() for tag in given} - {""})
    if len(tags) > MAX_TAGS:
        raise invalid(param, f"a request may have {MAX_TAGS} tags at most.")
    if any(len(tag) > MAX_TAG_LENGTH or "," in tag or not tag.isprintable() for tag in tags):
        raise invalid(param, f"a tag may have {MAX_TAG_LENGTH} characters, and no comma or control character.")
    return tuple(tags)
