"""Leaves a NATS server that is cut off from its cluster. Such a server still answers pings, but JetStream does not."""

import asyncio

from natterjack_bus.jetstream import JetStream
from natterjack_bus.link import Link, NoReply
from natterjack_contracts import subjects
from natterjack_runtime.logs import log

CHECK_SECONDS = 2
MISSES_BEFORE_LEAVING = 3  # longer than an election takes


async def stay_with_majority(link: Link, jetstream: JetStream) -> None:
    misses, server = 0, ""
    while len(link.urls) > 1:
        await asyncio.sleep(CHECK_SECONDS)
        await link.wait_connected()
        if server != link.url:
            misses, server = 0, link.url
        try:
            await jetstream.call("STREAM.NAMES", {"subject": subjects.WORKER_BEATS})  # only the leader answers this
            misses = 0
        except NoReply:
            if (misses := misses + 1) >= MISSES_BEFORE_LEAVING:
                log.warning("bus.server_left", reason="JetStream does not answer through it")
                link.leave_server()
                misses = 0
