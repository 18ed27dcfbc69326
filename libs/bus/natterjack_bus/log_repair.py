"""Replaces a log's stream that has stopped taking entries.

After one failed write, as on a full disk, NATS leaves every later write to that stream unanswered until it is
restarted. What the stream holds can still be read, and a new stream of the same name works.
"""

import base64
from collections.abc import Awaitable, Callable
from typing import Any

from natterjack_bus.jetstream import NO_SUCH_MESSAGE, JetStream, Refused
from natterjack_contracts import subjects
from natterjack_runtime.logs import log

BATCH = 50


async def replace_stream(
    jetstream: JetStream,
    name: str,
    handle: Callable[[list[bytes]], Awaitable[None]],
    is_first: Callable[[], Awaitable[bool]],
) -> None:
    """Every entry is handled before the stream is deleted. It may fail at any step, and be called again."""
    stream = subjects.log_stream(name)

    async def look() -> dict[str, Any]:
        return await jetstream.call(f"STREAM.INFO.{stream}")

    if not (config := (await look())["config"])["sealed"]:
        # Should NATS recover meanwhile, it must not accept an entry that is about to be deleted.
        await jetstream.call(f"STREAM.UPDATE.{stream}", config | {"sealed": True})
    if not (before := await look())["config"]["sealed"]:
        return
    handled, seq = 0, 1
    while entries := await _read(jetstream, name, seq):
        await handle(list(entries.values()))
        handled, seq = handled + len(entries), max(entries) + 1
    # Of two readers that got this far, the slower would delete the new stream.
    if await is_first() and (now := await look())["created"] == before["created"]:
        if now["state"]["messages"] > handled:
            log.error("bus.log_unreadable", stream=name, entries=now["state"]["messages"] - handled)
            return
        await jetstream.call(f"STREAM.DELETE.{stream}")
        log.warning("bus.log_replaced", stream=name, entries_saved=handled)


async def _read(jetstream: JetStream, name: str, seq: int) -> dict[int, bytes]:
    entries: dict[int, bytes] = {}
    try:
        while len(entries) < BATCH:
            wanted = {"seq": seq, "next_by_subj": subjects.log(name)}
            message = (await jetstream.call(f"STREAM.MSG.GET.{subjects.log_stream(name)}", wanted))["message"]
            entries[message["seq"]] = base64.b64decode(message.get("data", ""))
            seq = message["seq"] + 1
    except Refused as refusal:
        if refusal.code != NO_SUCH_MESSAGE:
            raise
    return entries
