"""chuk's chat, as server-sent events and over a WebSocket."""

import asyncio
import contextlib
import time
from typing import Any

from litestar import WebSocket, websocket
from litestar.exceptions import WebSocketDisconnect
from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.chat import COMPLETE
from natterjack_contracts.client_json import peek_json
from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.apis.chuk.chat_events import ChukEvents, ChukSocketEvents
from natterjack_gateway.apis.chuk.chat_request import ChukChat, translate_chat
from natterjack_gateway.edge.auth.credentials import ADMIN
from natterjack_gateway.edge.auth.guard import presented_token, wrong_token
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import stream_chat
from natterjack_gateway.edge.decoding import BODY, parse_json
from natterjack_gateway.edge.envelope import ERRORS, REQUESTS
from natterjack_gateway.edge.errors import problem_of
from natterjack_gateway.edge.request_log import request_log
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.sockets import while_open
from natterjack_gateway.edge.streaming import EVENT_STREAM
from natterjack_gateway.pipeline.chat import prepare_chat
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.state import Gateway
from natterjack_protocols.fields import convert
from natterjack_runtime.logs import log
from natterjack_store.identity.access import Principal
from natterjack_store.identity.tickets import TICKET_PREFIX, redeem_ticket

SOCKET_PATH = "/v1/ai/chat/ws"
FIRST_MESSAGE_SECONDS = 30
Socket = WebSocket[Any, Any, Any]


class _Credentials(Struct):
    """All that is built of a message until its sender is known."""

    token: str | int | float | bool | None = None


@route("POST", "/v1/ai/chat", form=ChukChat, produces=(EVENT_STREAM,))
async def chat_by_form(request: Call) -> ASGIApp:
    """Stream an answer to `message`. The WebSocket at /v1/ai/chat/ws takes the same fields, and `token`."""
    body = await request.read_form(ChukChat)
    return await stream_chat(request, translate_chat(request.pipeline, body), ChukEvents())


@websocket(SOCKET_PATH)
async def chat_by_socket(socket: Socket) -> None:
    # The app reads no close codes, so even a refusal is a message on an open socket.
    await socket.accept()
    events, began, status, code = ChukSocketEvents(), time.monotonic(), 200, None
    try:
        await while_open(socket.receive, _answer(socket, await _first_message(socket), events))
    except (WebSocketDisconnect, OSError):
        pass
    except Exception as error:
        problem = problem_of(error)
        status, code = problem.status, problem.code
        ERRORS.add(1, code)
        with contextlib.suppress(WebSocketDisconnect, OSError):
            await asyncio.wait_for(_send(socket, events.fail(problem)), FIRST_MESSAGE_SECONDS)
    REQUESTS.add(1, SOCKET_PATH, str(status))
    milliseconds = round((time.monotonic() - began) * 1000)
    request_log.add(socket.scope["state"] | {"code": code}, "WS", SOCKET_PATH, status, milliseconds / 1000, None)
    log.info("request.ended", method="WS", route=SOCKET_PATH, status=status, code=code, ms=milliseconds)
    with contextlib.suppress(WebSocketDisconnect, OSError):
        await asyncio.wait_for(socket.close(), FIRST_MESSAGE_SECONDS)


async def _first_message(socket: Socket) -> bytes:
    try:
        message: Any = await asyncio.wait_for(socket.receive(), FIRST_MESSAGE_SECONDS)
    except TimeoutError:
        raise Failure(Code.INVALID_REQUEST, f"No request came within {FIRST_MESSAGE_SECONDS} s.") from None
    if message["type"] != "websocket.receive":
        raise WebSocketDisconnect(detail="The client left.")
    if refusal := message.get("refusal"):
        raise refusal
    return bytes(message["bytes"])


async def _identify(gateway: Gateway, token: object) -> Principal:
    """Never by cookie: any site's page may open a WebSocket."""
    if not isinstance(token, str) or not token:
        raise Failure(Code.UNAUTHENTICATED, "No credentials. Send an API key or a login token as `token`.")
    if token.startswith(TICKET_PREFIX):
        principal = await gateway.database.write(redeem_ticket, "live", token)
    else:
        principal = await gateway.credentials.identify(token)
    if principal is None:
        raise wrong_token()
    return await gateway.credentials.admin_with_limits() if principal is ADMIN else principal


async def _answer(socket: Socket, message: bytes, events: ChukSocketEvents) -> None:
    gateway: Gateway = socket.scope["state"]["gateway"]
    token = peek_json(message, BODY, _Credentials).token or presented_token(socket.scope)
    pipeline = Pipeline(gateway, await _identify(gateway, token), socket.scope["state"]["receipt"])
    pipeline.receipt.caller = pipeline.principal.caller
    given = parse_json(message, gateway.settings.limits.json_values)
    request = translate_chat(pipeline, convert(given, ChukChat, strict=False))
    request.stream = True
    chat = await prepare_chat(pipeline, request)
    events.model = chat.model_name
    # The timeout is for a client that stays and reads nothing.
    async with asyncio.timeout(COMPLETE.deadline_seconds + 60):
        with await chat.start() as run:
            await _send(socket, [frame for event in chat.preface for frame in events.event(event)])
            while (batch := await run.next(gateway.settings.limits.keep_alive_seconds)) is not None:
                await _send(socket, [frame for e in batch for frame in events.event(e)] if batch else events.waiting())
            await _send(socket, events.finish(run.outcome()))


async def _send(socket: Socket, frames: list[bytes]) -> None:
    for frame in frames:
        await socket.send_text(frame)
