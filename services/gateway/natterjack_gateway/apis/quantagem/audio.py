from litestar.types import ASGIApp

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import RecordingForm, transcribe_form
from natterjack_gateway.edge.replies import bytes_reply
from natterjack_gateway.edge.routes import route


@route("POST", "/api/stt/transcribe", form=RecordingForm, produces=("text/plain",))
async def speech_to_text(request: Call) -> ASGIApp:
    """Transcribe a recording to plain text."""
    return bytes_reply((await transcribe_form(request)).text.encode(), "text/plain; charset=utf-8")
