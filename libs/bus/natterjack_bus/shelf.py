"""Each user's values by key, in NATS's memory. They expire, and the oldest go first when the shelf is full."""

import asyncio
import base64
import contextlib
import os
from collections.abc import Collection, Iterator, Mapping

import msgspec

from natterjack_bus.bus import Bus
from natterjack_bus.jetstream import NO_SUCH_MESSAGE, NO_SUCH_STREAM, Refused
from natterjack_bus.link import NoReply
from natterjack_bus.wire import MESSAGE_BYTES, encode
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure

AT_ONCE = 64


class _Head(msgspec.Struct, array_like=True):
    """A value's first piece. `edition` keeps the other pieces apart from those of a value that it replaced."""

    piece: bytes
    more: int = 0
    edition: str = ""


class MemoryShelf:
    """A key is letters and digits."""

    def __init__(self, bus: Bus, seconds: int, megabytes: int) -> None:
        self._jetstream = bus.jetstream
        self._limits = seconds, megabytes
        self._is_set_up = False

    async def put(self, user_id: int, values: Mapping[str, bytes]) -> None:
        with _needing_nats():
            if self._is_set_up:
                with contextlib.suppress(NoReply):  # NATS may have restarted, and lost the stream
                    await self._put_all(user_id, values)
                    return
            await self._jetstream.ensure_shelf(*self._limits)
            self._is_set_up = True
            await self._put_all(user_id, values)

    async def get(self, user_id: int, keys: Collection[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        wanted = list(keys)
        with _needing_nats():
            for start in range(0, len(wanted), AT_ONCE):
                some = wanted[start : start + AT_ONCE]
                values = await asyncio.gather(*(self._get(f"{user_id}.{key}") for key in some))
                found |= {key: value for key, value in zip(some, values, strict=True) if value is not None}
        return found

    async def remove(self, user_id: int, keys: Collection[str] | None = None) -> None:
        """With no keys, all that the user has."""
        with _needing_nats(), _unless_absent():
            for place in [str(user_id)] if keys is None else [f"{user_id}.{key}" for key in keys]:
                await self._jetstream.call(f"STREAM.PURGE.{subjects.SHELF_STREAM}", {"filter": _subject(place, ">")})

    async def _put_all(self, user_id: int, values: Mapping[str, bytes]) -> None:
        await asyncio.gather(*(self._put(f"{user_id}.{key}", value) for key, value in values.items()))

    async def _put(self, place: str, value: bytes) -> None:
        starts = range(MESSAGE_BYTES, len(value), MESSAGE_BYTES)
        edition = os.urandom(4).hex() if starts else ""
        for number, start in enumerate(starts):
            await self._jetstream.store(_subject(place, f"{edition}-{number}"), value[start : start + MESSAGE_BYTES])
        await self._jetstream.store(_subject(place, "head"), encode(_Head(value[:MESSAGE_BYTES], len(starts), edition)))

    async def _get(self, place: str) -> bytes | None:
        with _unless_absent():
            head = msgspec.msgpack.decode(await self._read(_subject(place, "head")), type=_Head)
            rest = [await self._read(_subject(place, f"{head.edition}-{number}")) for number in range(head.more)]
            return b"".join([head.piece, *rest])
        return None

    async def _read(self, subject: str) -> bytes:
        """From the stream's leader, which has what another gateway stored a moment ago."""
        reply = await self._jetstream.call(f"STREAM.MSG.GET.{subjects.SHELF_STREAM}", {"last_by_subj": subject})
        return base64.b64decode(reply["message"]["data"])


def _subject(place: str, piece: str) -> str:
    return subjects.shelf(f"{place}.{piece}")


@contextlib.contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        if refusal.code not in (NO_SUCH_MESSAGE, NO_SUCH_STREAM):
            raise


@contextlib.contextmanager
def _needing_nats() -> Iterator[None]:
    try:
        yield
    except NoReply:
        raise Failure(Code.UNAVAILABLE, "NATS can't reach the stored responses just now.", retry_after=2) from None
