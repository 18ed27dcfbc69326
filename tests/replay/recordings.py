"""Recorded exchanges with real providers: one JSON object a line, in *.jsonl or *.jsonl.gz files."""

import base64
import gzip
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit


@dataclass
class Body:
    """A request's or a reply's body, recorded or seen in the replay. A request's `status` is 0."""

    data: bytes
    headers: dict
    status: int = 0

    @classmethod
    def recorded(cls, side):
        if "json" in side:
            data = json.dumps(side["json"]).encode()
        else:
            data = base64.b64decode(side["base64"]) if "base64" in side else (side.get("text") or "").encode()
        headers = {name.lower(): str(value) for name, value in (side.get("headers") or {}).items()}
        return cls(data, headers, side.get("status", 0))

    @property
    def media_type(self):
        return self.headers.get("content-type", "")

    @cached_property
    def json(self):
        """None when it is not one JSON document."""
        return parsed(self.data, None)

    @cached_property
    def events(self):
        """The name and data of each server-sent event. Comments are left out."""
        events = []
        for block in re.split(r"\r?\n\r?\n", self.data.decode(errors="replace")):
            lines = [line.partition(":")[::2] for line in re.split(r"\r?\n", block)]
            if data := "\n".join(value.removeprefix(" ") for name, value in lines if name == "data"):
                events.append((dict(lines).get("event", "").strip(), parsed(data, data)))
        return events

    @property
    def documents(self):
        """The JSON objects of a whole reply, an event stream or JSON lines."""
        if self.json is not None:
            return self.json if isinstance(self.json, list) else [self.json]
        if "amazon.eventstream" in self.media_type:
            return list(_aws_events(self.data))
        found = [data for _, data in self.events] or [parsed(line, None) for line in self.data.splitlines()]
        return [document for document in found if isinstance(document, dict)]


@dataclass
class Recording:
    source: str
    turn: int
    method: str
    host: str
    path: str
    query: str
    request: Body
    reply: Body

    @property
    def name(self):
        return f"{self.source}#{self.turn}"


def parsed(text, otherwise):
    try:
        return json.loads(text)
    except ValueError:
        return otherwise


def _aws_events(data):
    """Read by hand, so that it shares nothing with the product. A model's own events come as they are."""
    while data:
        size, end_of_headers = int.from_bytes(data[:4]), 12 + int.from_bytes(data[4:8])
        found = re.search(rb":(event|exception)-type\x07\x00(.)", data[:end_of_headers], re.S)
        kind, payload = (
            data[found.end() : found.end() + ord(found[2])].decode(),
            json.loads(data[end_of_headers : size - 4]),
        )
        if kind == "chunk":
            yield json.loads(base64.b64decode(payload["bytes"]))
        else:
            yield {kind if found[1] == b"event" else "error": payload}
        data = data[size:]


def load(folder):
    """Each source's turns stay in order, as a later one may refer to what an earlier one was given."""
    recordings = []
    for file in sorted(Path(folder).rglob("*.jsonl*")):
        with (gzip.open if file.suffix == ".gz" else open)(file, "rb") as lines:
            recordings += [_recording(json.loads(line)) for line in lines if line.strip()]
    return sorted(recordings, key=lambda recording: (recording.source, recording.turn))


def _recording(line):
    request = line["request"]
    # Recorders put a name such as <OLLAMA_API_BASE> in place of a private address.
    url = urlsplit(request["url"] if "://" in request["url"] else f"http://{request['url']}")
    url = url._replace(path=url.path.replace("<GOOGLE_CLOUD_LOCATION>", "global"))
    bodies = Body.recorded(request), Body.recorded(line["response"])
    return Recording(line["source"], line["turn"], request["method"].upper(), url.netloc, url.path, url.query, *bodies)
