"""Server-sent events and JSON lines: writing them, and reading them from bytes that may be cut anywhere."""

import codecs

import msgspec

MAX_EVENT_BYTES = 64 * 1024 * 1024
_CR, _LF = b"\r\n"


class EventTooLong(Exception):
    pass


class LineSplitter:
    """Works on bytes, so a character cut in two is safe, and only CR and LF end a line."""

    def __init__(self) -> None:
        self._unfinished = bytearray()
        self._after_cr = False
        self.between_lines = True

    def feed(self, data: bytes) -> list[bytes]:
        if not data:
            return []
        if self._after_cr:
            data = data.removeprefix(b"\n")
        self._after_cr = data.endswith(b"\r")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        lines = data.split(b"\n")
        rest = lines.pop()
        if self._unfinished and lines:
            lines[0] = bytes(self._unfinished + lines[0])
            self._unfinished.clear()
        if rest:
            self._unfinished += rest
            if len(self._unfinished) > MAX_EVENT_BYTES:
                raise EventTooLong
        self.between_lines = not (self._unfinished or self._after_cr)
        return lines


class JsonLineSplitter(LineSplitter):
    def feed(self, data: bytes) -> list[bytes]:
        return [line for line in super().feed(data) if line.strip()]

    def finish(self) -> list[bytes]:
        return self.feed(b"\n\n")


class EventSplitter:
    """Gives each event's data. Comments, and keep-alives dressed as data, give nothing."""

    def __init__(self) -> None:
        self._lines = LineSplitter()
        self._data: list[bytes] = []
        self._size = 0

    def feed(self, data: bytes) -> list[bytes]:
        # Nearly every read is whole events, each a JSON object on one line.
        if data[:7] == b"data: {" and data[-3:] == b"}\n\n" and self._lines.between_lines and not self._data:
            objects = data[6:-2].split(b"\n\ndata: ")
            if data.count(_LF) == 2 * len(objects) == 2 * data.count(b"}\n\ndata: {") + 2 and _CR not in data:
                return objects
        events = []
        for line in self._lines.feed(data):
            line = line.removeprefix(codecs.BOM_UTF8)
            if line.startswith(b"data:"):
                self._data.append(line[5:])
                self._size += len(line)
                if self._size > MAX_EVENT_BYTES:
                    raise EventTooLong
            elif not line and self._data:
                event = b"\n".join(self._data).strip()
                self._data, self._size = [], 0
                if event and not event.startswith(b":"):
                    events.append(event)
        return events

    def finish(self) -> list[bytes]:
        """The last event, when the stream ends without its blank line."""
        return self.feed(b"\n\n\n")


encode_json = msgspec.json.Encoder(decimal_format="number").encode


def sse(data: object, event: str | None = None) -> bytes:
    """One server-sent event that holds JSON."""
    body = encode_json(data)
    return b"event: %b\ndata: %b\n\n" % (event.encode(), body) if event else b"data: %b\n\n" % body


def named_events(name: str, documents: list[bytes]) -> list[bytes]:
    """For JSON that is encoded already. `name` may be a provider's, so it can't start a line of its own."""
    head = "".join(name.split()).encode()
    return [b"event: %b\ndata: %b\n\n" % (head, data) for data in documents]
