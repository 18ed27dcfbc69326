"""Asks the queue for as many jobs as the worker has room for."""

import asyncio
import time
from collections.abc import Callable

from natterjack_bus.bus import Bus
from natterjack_bus.connection import Msg
from natterjack_bus.jetstream import CONSUMER, NANOSECONDS
from natterjack_bus.link import NoReply, status_of
from natterjack_contracts import subjects
from natterjack_runtime.process import until_beat

ROUND_SECONDS = 3.0
MOST_ASKED = 256


class Intake:
    """All of a round's pull requests expire together, so one that NATS lost is forgotten within a round."""

    def __init__(self, bus: Bus, kind: str, room: Callable[[], int], take: Callable[[Msg], None]) -> None:
        self.ready = asyncio.Event()
        self._bus = bus
        self._kind = kind
        self._room = room
        self._take = take
        self._inbox = f"_INBOX.jobs.{bus.link.node}"
        self._pull = f"$JS.API.CONSUMER.MSG.NEXT.{subjects.queue_stream(kind)}.{CONSUMER}"
        self._asked = 0
        self._round_ends = 0.0
        self._queue_in_doubt = True
        self._next_round = asyncio.Event()

    async def run(self) -> None:
        link = self._bus.link
        link.on_connect.append(self._on_connect)
        await link.subscribe(self._inbox, self._on_message)
        while True:
            await link.wait_connected()
            self._next_round.clear()
            self._asked, self._round_ends = 0, time.monotonic() + until_beat(ROUND_SECONDS, ROUND_SECONDS)
            if not self.ready.is_set():
                await self._set_up_queue()
            self.top_up()
            if self._queue_in_doubt:
                await self._set_up_queue()
            if self._queue_in_doubt:
                await asyncio.sleep(0.25)
                continue
            timer = asyncio.get_running_loop().call_later(self._round_ends - time.monotonic(), self._next_round.set)
            await self._next_round.wait()
            timer.cancel()

    async def close(self) -> None:
        self._round_ends = 0
        await self._bus.link.unsubscribe(self._inbox, drain=True)

    def top_up(self) -> None:
        room = min(self._room(), MOST_ASKED)
        wanted = room - self._asked
        # A request for every job would double the messages, so wait until half of the room is unspoken for.
        if wanted > 0 and wanted * 2 >= room and (seconds := self._round_ends - time.monotonic()) > 0.005:
            self._asked += wanted
            self._bus.link.send(self._pull, b'{"batch":%d,"expires":%d}' % (wanted, seconds * NANOSECONDS), self._inbox)

    async def _set_up_queue(self) -> None:
        try:
            await self._bus.jetstream.ensure_queue(self._kind)
        except NoReply:
            return
        self._queue_in_doubt = False
        self.ready.set()

    def _on_connect(self) -> None:
        self._queue_in_doubt = True
        self._next_round.set()

    def _on_message(self, message: Msg) -> None:
        if (status := status_of(message)) is None:
            self._asked = max(self._asked - 1, 0)
            if self._room() > 0:
                self._take(message)
            else:
                self._bus.link.send(message.reply, b"-NAK")  # two rounds overlapped
            self.top_up()
        elif status != "408":  # anything but a round's normal end: the queue is gone, or has a new leader
            self._queue_in_doubt = True
            asyncio.get_running_loop().call_later(0.1, self._next_round.set)
