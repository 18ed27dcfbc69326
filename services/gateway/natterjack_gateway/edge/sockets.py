"""WebSockets that answer one request."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from litestar.types import Receive
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol


class DrainingWebSocket(WebSocketsSansIOProtocol):
    """uvicorn closes every WebSocket as it begins to shut down. Ours may finish their answer, as HTTP streams do."""

    def shutdown(self) -> None:
        if self.close_sent or not self.handshake_complete:
            super().shutdown()


async def while_open(receive: Receive, work: Coroutine[Any, Any, None]) -> None:
    """Runs `work`, and cancels it when the client leaves."""

    async def until_closed() -> None:
        while (await receive())["type"] != "websocket.disconnect":
            pass

    working, listening = asyncio.create_task(work), asyncio.create_task(until_closed())
    try:
        await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
    finally:
        listening.cancel()
        working.cancel()
        await asyncio.wait([working])
    if not working.cancelled():
        working.result()
