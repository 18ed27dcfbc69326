"""The streams that Natterjack needs, and the few JetStream calls that it makes."""

import asyncio
import contextlib
from typing import Any

import msgspec

from natterjack_bus.link import Link, NoReply
from natterjack_contracts import subjects
from natterjack_runtime.logs import log
from natterjack_runtime.process import spawn
from natterjack_runtime.settings.platform import BusSettings

NANOSECONDS = 1_000_000_000
MEGABYTE = 1024 * 1024
CONSUMER = "workers"
NO_SUCH_MESSAGE = 10037
NO_SUCH_STREAM = 10059
STREAM_FULL = 10077
STREAM_SEALED = 10109
_STREAM_DIFFERS = 10058


class Refused(NoReply):
    """JetStream answered with an error."""

    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(error.get("description", ""))
        self.code: int = error.get("err_code", 0)


class Stored(msgspec.Struct):
    """JetStream's answer to a publish."""

    seq: int = 0
    error: dict[str, Any] | None = None


decode_stored = msgspec.json.Decoder(Stored).decode


class JetStream:
    def __init__(self, link: Link, settings: BusSettings) -> None:
        self._link = link
        self._settings = settings
        self._journal_set_up: asyncio.Task[bool] | None = None
        self.has_set_up_journal = False
        self.is_replicated = settings.replicas > 1
        self._refusals: dict[str, str] = {}

    async def call(self, api: str, body: dict[str, Any] | None = None) -> dict[str, Any]:
        message = await self._link.request(f"$JS.API.{api}", msgspec.json.encode(body) if body else b"")
        reply: dict[str, Any] = msgspec.json.decode(message.data)
        if "error" in reply:
            raise Refused(reply["error"])
        return reply

    async def store(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> int:
        """Gives its position in the stream."""
        stored = decode_stored((await self._link.request(subject, data, headers=headers)).data)
        if stored.error:
            raise Refused(stored.error)
        return stored.seq

    async def ensure_queue(self, kind: str) -> None:
        await self._ensure_stream(
            name=subjects.queue_stream(kind),
            subjects=[subjects.jobs(kind)],
            storage="memory",
            retention="workqueue",
            discard="new",
            max_msgs=self._settings.queue_size,
            max_bytes=64 * MEGABYTE,
            max_age=900 * NANOSECONDS,
        )
        # A job is acknowledged when it is taken, so this only covers a worker that died while asking.
        await self._ensure_consumer(subjects.queue_stream(kind), ack_seconds=3, max_ack_pending=-1, max_waiting=65_536)

    async def ensure_journal(self) -> None:
        """One call at a time serves all who ask, as every open job does while the stream has no leader."""
        if self._journal_set_up is None or self._journal_set_up.done():
            self._journal_set_up = spawn(self._try_journal())
        if not await asyncio.shield(self._journal_set_up):
            raise NoReply

    async def _try_journal(self) -> bool:
        with contextlib.suppress(NoReply):
            await self._set_up_journal()
            self.has_set_up_journal = True
            return True
        return False

    async def _set_up_journal(self) -> None:
        await self._ensure_stream(
            name=subjects.JOURNAL_STREAM,
            subjects=[subjects.journal("*")],
            storage="memory",
            max_age=self._settings.resumable_seconds * NANOSECONDS,
            max_bytes=self._settings.resumable_megabytes * MEGABYTE,
            allow_direct=True,
            republish={"src": subjects.journal("*"), "dest": subjects.journal_echo("{{wildcard(1)}}")},
        )

    async def ensure_shelf(self, seconds: int, megabytes: int) -> None:
        await self._ensure_stream(
            name=subjects.SHELF_STREAM,
            subjects=[subjects.shelf(">")],
            storage="memory",
            max_age=seconds * NANOSECONDS,
            max_bytes=megabytes * MEGABYTE,
            max_msgs_per_subject=1,
        )

    async def ensure_log(self, name: str, *, update: bool = True) -> None:
        """Without `update`, a stream that was made with other settings keeps them."""
        await self._ensure_stream(
            update=update,
            name=subjects.log_stream(name),
            subjects=[subjects.log(name)],
            storage="file",
            retention="workqueue",
            discard="new",
        )
        await self._ensure_consumer(
            subjects.log_stream(name),
            ack_seconds=10,
            max_ack_pending=1000,
            deliver_subject=subjects.log_delivery(name),
            deliver_group=CONSUMER,
        )

    async def _ensure_stream(self, *, update: bool = True, **config: Any) -> None:
        config["num_replicas"] = self._settings.replicas
        stream = config["name"]
        try:
            await self.call(f"STREAM.CREATE.{stream}", config)
        except Refused as refusal:
            if refusal.code != _STREAM_DIFFERS:
                if self._refusals.get(stream) != str(refusal):
                    log.warning("bus.stream_refused", stream=stream, reason=str(refusal))
                self._refusals[stream] = str(refusal)
                raise
            if update and not (await self.call(f"STREAM.INFO.{stream}"))["config"]["sealed"]:
                await self.call(f"STREAM.UPDATE.{stream}", config)
        self._refusals.pop(stream, None)

    async def _ensure_consumer(self, stream: str, ack_seconds: int, **config: Any) -> None:
        config |= {"durable_name": CONSUMER, "ack_policy": "explicit", "ack_wait": ack_seconds * NANOSECONDS}
        await self.call(f"CONSUMER.CREATE.{stream}.{CONSUMER}", {"stream_name": stream, "config": config})
