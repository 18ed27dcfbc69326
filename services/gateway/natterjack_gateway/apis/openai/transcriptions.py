import re
from collections.abc import AsyncGenerator
from typing import Any, Literal

from litestar.types import ASGIApp
from msgspec import field

from natterjack_bus import Run
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.transcription import TRANSCRIBE, Segment, Transcript, billed_seconds
from natterjack_gateway.apis.openai import subtitles
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.media import RecordingOptions, describe_transcript, first_events
from natterjack_gateway.edge.replies import bytes_reply, json_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.streaming import EVENT_STREAM, stream_reply
from natterjack_gateway.pipeline.media import start_transcription, transcribe
from natterjack_protocols.framing import sse
from natterjack_protocols.openai.errors import error_body
from natterjack_protocols.options import present
from natterjack_protocols.rendering import Renderer

_FIELD_NAME = re.compile(r"(\w{1,64})(\[\w{0,64}])*", re.ASCII)
_OTHER_RECORDINGS = ("url", "file_url", "file_id", "audio_url")
_SEGMENT_FIELDS = (
    "start",
    "end",
    "text",
    "tokens",
    "temperature",
    "avg_logprob",
    "compression_ratio",
    "no_speech_prob",
)


class TranscriptionForm(RecordingOptions, kw_only=True):
    file: Upload
    response_format: Literal["json", "text", "verbose_json", "diarized_json", "srt", "vtt"] = "json"
    timestamp_granularities: list[Literal["word", "segment"]] = field(default_factory=list)
    stream: bool = False


@route(
    "POST",
    "/v1/audio/transcriptions",
    form=TranscriptionForm,
    produces=("application/json", "text/plain", "text/vtt", EVENT_STREAM),
)
async def create_transcription(request: Call) -> ASGIApp:
    """Transcribe a recording. With `stream`, each segment is sent as it is heard."""
    most_bytes = request.gateway.settings.transcription.max_megabytes << 20
    form, fields = await request.read_form_and_fields(TranscriptionForm, most_bytes)
    job = form.request_for(form.file, "file")
    job.speakers, job.extra = form.response_format == "diarized_json", _for_the_provider(fields)
    job.stream, job.word_times = form.stream, "word" in form.timestamp_granularities
    if job.word_times and form.response_format != "verbose_json":
        raise invalid("timestamp_granularities", "word times need response_format verbose_json.")
    if form.stream:
        with request.while_connected():
            run = await start_transcription(request.pipeline, job)
        first = await first_events(request, run, request.gateway.settings.limits.keep_alive_seconds)
        events = _events(request, run, first)
        return stream_reply(request, events, EVENT_STREAM, run.close, TRANSCRIBE.deadline_seconds + 60)
    with request.while_connected():
        transcript = await transcribe(request.pipeline, job)
    describe_transcript(request, transcript)
    return _whole(transcript, form)


def _for_the_provider(fields: dict[str, list[str | Upload]]) -> dict[str, list[str]] | None:
    """A provider would fetch, and bill for, a recording that one of `_OTHER_RECORDINGS` names."""
    ours = (*TranscriptionForm.__struct_fields__, *_OTHER_RECORDINGS)
    return {
        name: [value for value in values if isinstance(value, str)]
        for name, values in fields.items()
        if (found := _FIELD_NAME.fullmatch(name)) and found[1] not in ours
    } or None


def _whole(transcript: Transcript, form: TranscriptionForm) -> ASGIApp:
    match form.response_format:
        case "text":
            return bytes_reply(transcript.text.encode(), "text/plain; charset=utf-8")
        case "srt":
            return bytes_reply(subtitles.srt(transcript.segments).encode(), "text/plain; charset=utf-8")
        case "vtt":
            return bytes_reply(subtitles.vtt(transcript.segments).encode(), "text/vtt; charset=utf-8")
    usage = {"type": "duration", "seconds": transcript.channels * billed_seconds(transcript.seconds)}
    body = _text_and_warnings(transcript) | {"usage": usage}
    if form.response_format == "verbose_json":
        body |= {"task": "transcribe", "language": transcript.language, "duration": transcript.seconds}
        body["segments"] = [
            {"id": number, "seek": 0} | {name: getattr(segment, name) for name in _SEGMENT_FIELDS} | _who(segment)
            for number, segment in enumerate(transcript.segments)
        ]
        if "word" in form.timestamp_granularities:
            body["words"] = [word for segment in transcript.segments for word in segment.words]
    elif form.response_format == "diarized_json":
        body |= {"task": "transcribe", "duration": transcript.seconds}
        body["segments"] = [
            {"type": "transcript.text.segment", "id": f"seg_{number}", "start": s.start, "end": s.end, "text": s.text}
            | _who(s)
            for number, s in enumerate(transcript.segments)
        ]
    return json_reply(body)


def _text_and_warnings(transcript: Transcript) -> dict[str, Any]:
    return present(text=transcript.text, warnings=transcript.all_warnings() or None)


def _who(segment: Segment) -> dict[str, Any]:
    return present(channel=segment.channel, speaker=segment.speaker)


async def _events(
    call: Call, run: Run[Segment, Transcript], segments: list[Segment] | None
) -> AsyncGenerator[bytes, None]:
    try:
        while segments is not None:
            deltas = (
                {"type": "transcript.text.delta", "delta": s.text, "start": s.start, "end": s.end} | _who(s)
                for s in segments
            )
            yield b"".join(map(sse, deltas)) or Renderer.keep_alive
            segments = await run.next(call.gateway.settings.limits.keep_alive_seconds)
        yield sse({"type": "transcript.text.done"} | _text_and_warnings(run.outcome())) + b"data: [DONE]\n\n"
    except Failure as failure:
        call.scope["state"]["code"] = failure.problem.code
        yield sse(error_body(failure.problem))
