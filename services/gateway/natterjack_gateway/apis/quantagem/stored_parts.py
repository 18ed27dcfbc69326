"""What the routes of stored chats have in common: ids, limits and the shape of a message."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from natterjack_contracts.errors import Code, Failure
from natterjack_store.tables.chats import ChatMessage

Id = int | str
Title = Annotated[str, Meta(max_length=1000, pattern=r"\S")]
Label = Annotated[str, Meta(max_length=1000)]
Prompt = Annotated[str, Meta(max_length=200_000)]
Count = Annotated[int, Meta(ge=0, le=2**53)]


class StoredPart(Struct, tag_field="type", rename="camel"):
    pass


class StoredText(StoredPart, tag="text"):
    text: str


class StoredPage(StoredPart, tag="scraped_url"):
    text: str
    url: str | UnsetType | None = UNSET


class StoredAttachment(StoredPart, tag="file"):
    object_name: str
    file_name: Label | UnsetType | None = UNSET
    mime_type: Label | UnsetType | None = UNSET
    size: Count | Label | UnsetType | None = UNSET
    is_project_file: bool | UnsetType | None = UNSET
    project_file_id: Count | Label | UnsetType | None = UNSET


class StoredSource(Struct):
    title: str | UnsetType | None = UNSET
    uri: str | UnsetType | None = UNSET


StoredParts = Annotated[list[StoredText | StoredPage | StoredAttachment], Meta(max_length=1000)]
SomeParts = Annotated[list[StoredText | StoredPage | StoredAttachment], Meta(min_length=1, max_length=1000)]
StoredSources = Annotated[list[StoredSource], Meta(max_length=1000)]


class StoredMessage(Struct, rename="camel"):
    id: int
    position: int
    role: str
    parts: list[dict[str, Any]]
    sources: list[dict[str, Any]]
    thought_summary: str | None


class Done(Struct, omit_defaults=True):
    ok: bool
    message: str | None = None


def new_message(
    role: Literal["user", "model"], parts: StoredParts, sources: StoredSources | None = None, thought: str | None = None
) -> ChatMessage:
    plain = msgspec.to_builtins
    return ChatMessage(role=role, parts=plain(parts), sources=plain(sources or []), thought=thought)


def describe_message(row: ChatMessage) -> StoredMessage:
    return StoredMessage(row.id, row.position, row.role, row.parts, row.sources, row.thought)


def changes_in(update: Struct, *texts: str) -> dict[str, Any]:
    """The fields that a PATCH names. For those in `texts`, null means empty."""
    given = {name: value for name, value in msgspec.structs.asdict(update).items() if value is not UNSET}
    if not given:
        names = ", ".join(update.__struct_encode_fields__)
        raise Failure(Code.INVALID_REQUEST, f"There is nothing to update. Send one of {names}.")
    return given | {name: "" for name in texts if given.get(name, "") is None}
