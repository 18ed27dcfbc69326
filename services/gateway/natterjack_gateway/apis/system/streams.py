from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_contracts.errors import Code, invalid
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.chat import follow_chat, resume_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM


class Cancellation(Struct):
    id: str
    cancelled: bool  # false when the answer had ended already


@route("GET", "/v1/streams/{stream_id:str}", produces=(EVENT_STREAM,))
async def resume_stream(request: Call, stream_id: FromPath[str]) -> ASGIApp:
    """Read a resumable answer: the events after `Last-Event-ID`, or all of them, and then live."""
    after = request.header(b"last-event-id") or "0"
    if not (after.isascii() and after.isdigit() and len(after) < 12):
        raise invalid("Last-Event-ID", "expected the id of an event of this stream.")
    return resume_reply(request, *await follow_chat(request, stream_id), after=int(after))


@route("DELETE", "/v1/streams/{stream_id:str}", reply=Cancellation)
async def cancel_stream(request: Call, stream_id: FromPath[str]) -> Cancellation:
    """Stop a resumable answer. What was made so far is charged, and can still be read."""
    run, _, _ = await follow_chat(request, stream_id)
    with run:
        await run.cancel()
    problem = run.ending.problem if run.ending else None
    return Cancellation(stream_id, problem is not None and problem.code == Code.CANCELLED)
