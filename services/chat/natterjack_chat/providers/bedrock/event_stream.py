"""AWS's binary event stream."""

from typing import Any

import msgspec

from natterjack_protocols.framing import encode_json

_STATUS = {"throttlingexception": 429, "validationexception": 400, "modeltimeoutexception": 408}


class Chunk(msgspec.Struct):
    """One event of the model's own protocol."""

    content: bytes = msgspec.field(name="bytes")


class EventStream:
    """Gives a model's own events as they are, Converse's as `{type: payload}`, and a failure as `{"error": ...}`."""

    _buffer: Any = None

    def feed(self, data: bytes) -> list[bytes]:
        from botocore.eventstream import EventStreamBuffer, ParserError

        self._buffer = self._buffer or EventStreamBuffer()
        self._buffer.add_data(data)
        events = []
        try:
            for message in self._buffer:
                events.append(_event(message.headers, message.payload))
        except (ParserError, KeyError):
            events.append(encode_json({"error": {"message": "its event stream is damaged"}}))
        return events


def _event(headers: dict[str, str], payload: bytes) -> bytes:
    if headers.get(":message-type", "event") != "event":
        kind = str(headers.get(":exception-type") or headers.get(":error-code"))
        said = msgspec.json.decode(payload or b"{}", type=dict[str, object])
        message = said.get("message") or said.get("Message") or headers.get(":error-message") or kind
        return encode_json({"error": {"code": _STATUS.get(kind.lower(), 500), "type": kind, "message": message}})
    if (kind := headers[":event-type"]) == "chunk":
        return msgspec.json.decode(payload, type=Chunk).content
    return b"{%b:%b}" % (encode_json(kind), payload or b"{}")
