"""Replies that are sent as a job's events arrive."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from litestar.types import ASGIApp, Receive, Scope, Send

from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.call import Call
from natterjack_protocols.rendering import EVENT_STREAM as EVENT_STREAM
from natterjack_runtime.process import on_short_stack

_NO_BUFFERING = [(b"cache-control", b"no-cache"), (b"x-accel-buffering", b"no")]


class LastChunk(bytes):
    """It goes out in one write with the end of the reply."""


def stream_reply(
    call: Call, chunks: AsyncGenerator[bytes, None], media_type: str, close: Callable[[], None], seconds: float
) -> ASGIApp:
    """Sends `chunks` at the client's pace, for `seconds` at most, and calls `close` however that ends.

    When `chunks` raises, the connection is cut short of the body's end, so that the client can't take it for whole.
    """

    async def send_all(send: Send, send_body: Send) -> None:
        headers = [(b"content-type", f"{media_type}; charset=utf-8".encode()), *_NO_BUFFERING]
        if not media_type.startswith(("text/", "application/")):
            headers[0] = (b"content-type", media_type.encode())
        # In the task that writes: once a reply has ended, the server says that its client is gone.
        with call.while_connected(seconds):
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            async with aclosing(chunks):
                async for chunk in chunks:
                    more = type(chunk) is not LastChunk
                    await send_body({"type": "http.response.body", "body": chunk, "more_body": more})
                    if not more:
                        return
            await send_body({"type": "http.response.body", "body": b"", "more_body": False})

    async def reply(scope: Scope, _: Receive, send: Send) -> None:
        try:
            await on_short_stack(send_all(send, scope["state"].get("send_body", send)))
        except Failure as failure:
            scope["state"]["code"] = failure.problem.code
        finally:
            close()

    return reply
