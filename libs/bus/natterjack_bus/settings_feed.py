"""How the stored providers and models reach the workers, which have neither the database nor the secret key.

A worker asks, and a gateway answers from the database, so no answer is older than its question. They travel on core
NATS, which stores nothing.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

import msgspec

from natterjack_bus.connection import Msg
from natterjack_bus.link import Link, NoReply
from natterjack_bus.worker import Worker
from natterjack_contracts import subjects
from natterjack_contracts.errors import Failure
from natterjack_contracts.settings import Stored
from natterjack_runtime.process import running, spawn
from natterjack_runtime.settings.live import LiveSettings
from natterjack_runtime.settings.stored import share_of

CONNECT_SECONDS = 2


@contextlib.asynccontextmanager
async def following_stored(worker: Worker, live: LiveSettings) -> AsyncIterator[None]:
    """A worker's side. It asks before it takes jobs, on each new connection, and whenever a gateway tells it to."""
    link, is_stale = worker.bus.link, asyncio.Event()

    async def fetch() -> None:
        is_stale.clear()
        with contextlib.suppress(NoReply):  # a gateway will see from our beats that we are behind
            reply = await link.request(subjects.STORED_SETTINGS, worker.kind.encode())
            await live.adopt(msgspec.json.decode(reply.data, type=Stored))
            worker.report()

    async def follow() -> None:
        while await is_stale.wait():
            await asyncio.wait([spawn(fetch())])

    async def rehearse(message: Msg) -> None:
        left_out = await live.rehearse(msgspec.json.decode(message.data, type=Stored))
        link.send(message.reply, msgspec.json.encode(left_out))

    def on_message(message: Msg) -> None:
        if message.reply:
            spawn(rehearse(message))
        else:
            is_stale.set()

    await link.subscribe(subjects.settings_of(link.node), on_message)
    link.on_connect.append(is_stale.set)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(link.wait_connected(), CONNECT_SECONDS)
    await fetch()
    async with running(follow()):
        yield


async def offer_stored(link: Link, read: Callable[[], Awaitable[Stored]]) -> None:
    """A gateway's side. Every gateway answers, and the worker takes the first."""

    async def answer(message: Msg) -> None:
        with contextlib.suppress(Failure):  # the database is down, and we have never read it
            link.send(message.reply, msgspec.json.encode(share_of(message.data.decode(), await read())))

    def on_question(message: Msg) -> None:
        spawn(answer(message))

    await link.subscribe(subjects.STORED_SETTINGS, on_question)


def tell_to_fetch(link: Link, node: str) -> None:
    link.send(subjects.settings_of(node))


async def rehearse_on(link: Link, node: str, kind: str, stored: Stored) -> dict[str, str]:
    """What that worker would leave out, and why. One that does not answer objects to nothing."""
    try:
        reply = await link.request(subjects.settings_of(node), msgspec.json.encode(share_of(kind, stored)), seconds=10)
    except NoReply:
        return {}
    return msgspec.json.decode(reply.data, type=dict[str, str])
