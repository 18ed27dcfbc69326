"""Speech, pictures and transcripts. Natterjack picks the provider's format itself, so their content is compared."""

import base64
import email
import email.policy
import hashlib
import io
import json
import math
import re
from array import array

from PIL import Image

from natterjack_contracts.speech import RATE
from natterjack_runtime.media import sound
from tests.replay.difference import Difference, differences, stated, without
from tests.replay.gemini import camel
from tests.replay.protocol import Protocol
from tests.replay.recordings import Body

_FILES = ("file", "image", "image[]", "mask")
_SEGMENT = ("start", "end", "text", "speaker")


class Speech(Protocol):
    name = task = "speech"
    path = "/audio/speech"

    def as_openai(self, request):
        voice = request.get("voice") or request.get("voice_id")
        rest = without(request, "voice", "voice_id", "response_format", "stream_format", "stream")
        return stated(**rest | {"voice": voice, "speed": None if rest.get("speed") == 1 else rest.get("speed")})

    def recorded_sound(self, reply):
        """Its bytes and media type."""
        pieces = [one.get("audio_data") or one.get("audio") or "" for one in reply.documents]
        return b"".join(map(base64.b64decode, pieces)) or reply.data, reply.media_type

    def ask(self, recording, model):
        body = self.as_openai(recording.request.json) | {"model": model, "response_format": "pcm"}
        return {"url": "/v1/audio/speech", "json": body}

    def compare_request(self, recording, played):
        recorded, sent = self.as_openai(recording.request.json), self.as_openai(played.sent.json)
        return differences("request", recorded, sent if "voice" in recorded else without(sent, "voice"))

    def compare_reply(self, recording, played):
        data, media_type = self.recorded_sound(recording.reply)
        rate = RATE
        if re.match("audio/(pcm|l16)", media_type, re.I):
            rate = int(stated_rate[1]) if (stated_rate := re.search(r"rate=(\d+)", media_type)) else RATE
        else:
            data = b"".join(sound.decode(data, RATE))
        recorded, replayed = _measure(data, rate), _measure(played.reply.data, RATE)
        for name, value in recorded.items():
            if not math.isclose(value, replayed[name], rel_tol=0.02):
                yield Difference(f"reply.{name}", value, replayed[name])


class GeminiSpeech(Speech):
    path = r"/models/([^/:]+):generateContent"
    kind = "gemini"

    def match(self, recording):
        return b'["AUDIO"]' in recording.request.data and super().match(recording)

    def model(self, recording):
        return self.match(recording)[1]

    def as_openai(self, request):
        request = camel(request)
        speech = request["generationConfig"].get("speechConfig", {})
        return stated(
            input="".join(part["text"] for turn in request["contents"] for part in turn["parts"]),
            voice=speech.get("voiceConfig", {}).get("prebuiltVoiceConfig", {}).get("voiceName"),
            **without(speech, "voiceConfig"),
        )

    def recorded_sound(self, reply):
        blobs = [part["inlineData"] for part in reply.json["candidates"][0]["content"]["parts"] if "inlineData" in part]
        return b"".join(base64.b64decode(blob["data"]) for blob in blobs), blobs[0]["mimeType"]


class Images(Protocol):
    name = "images"
    task = "image"
    path = "/images(/generations)?"

    def as_openai(self, request):
        return {"n": 1} | stated(**without(request, "response_format"))

    def ask(self, recording, model):
        body = self.as_openai(recording.request.json) | {"model": model, "response_format": "b64_json"}
        return {"url": "/v1/images/generations", "json": body}

    def served(self, reply, server_url):
        """A picture that was recorded as a link is served from the loopback server, never from its own host."""
        if reply.status != 200 or not isinstance(reply.json, dict):
            return reply
        local = {"url": f"{server_url}/picture"}
        data = [image | local if image.get("url") else image for image in reply.json.get("data") or ()]
        return Body(json.dumps(reply.json | {"data": data}).encode(), reply.headers, reply.status)

    def compare_request(self, recording, played):
        return differences("request", self.as_openai(recording.request.json), self.as_openai(played.sent.json))

    def compare_reply(self, recording, played):
        return differences("reply.data", _pictures(recording.reply.json), _pictures(played.reply.json))


class ImageEdits(Images):
    path = "/images/edits"

    def match(self, recording):
        """Natterjack sends a form, so an edit that was recorded as JSON has nothing to be compared with."""
        return "multipart" in recording.request.media_type and super().match(recording)

    def model(self, recording):
        return _form(recording.request).get("model", ["unnamed"])[0]

    def ask(self, recording, model):
        form = _form(recording.request)
        files = [(name, ("picture", data)) for name in _FILES for data in form.get(name, ())]
        fields = without(form, *_FILES) | {"model": model, "response_format": "b64_json"}
        return {"url": "/v1/images/edits", "data": fields, "files": files}

    def compare_request(self, recording, played):
        forms = ({"n": ["1"]} | without(_form(body), "response_format") for body in (recording.request, played.sent))
        return differences("request", *map(_with_checksums, forms))


class Transcription(Protocol):
    name = task = "transcription"
    path = "/audio/transcriptions"

    def model(self, recording):
        return _form(recording.request).get("model", ["unnamed"])[0]

    def ask(self, recording, model):
        form = _form(recording.request)
        fields = without(form, "file") | {"model": model}
        return {"url": "/v1/audio/transcriptions", "data": fields, "files": {"file": ("audio", form["file"][0])}}

    def compare_request(self, recording, played):
        """Natterjack asks for times whenever the model has them, and for a whole reply."""
        ours = ("response_format", "timestamp_granularities[]", "stream")
        forms = (without(_form(body), *ours) for body in (recording.request, played.sent))
        return differences("request", *map(_with_checksums, forms))

    def compare_reply(self, recording, played):
        return differences("reply", _transcript(recording.reply), _transcript(played.reply))


def stand_in_picture():
    Image.new("RGB", (64, 64), "olive").save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _pictures(reply):
    return [
        stated(
            picture=_checksum(base64.b64decode(image["b64_json"]) if image.get("b64_json") else stand_in_picture()),
            revised_prompt=image.get("revised_prompt"),
        )
        for image in reply["data"]
    ]


def _checksum(data):
    return f"{len(data)} bytes, SHA-256 {hashlib.sha256(data).hexdigest()[:16]}"


def _with_checksums(form):
    return {
        name.removesuffix("[]"): list(map(_checksum, values)) if name in _FILES else values
        for name, values in form.items()
    }


def _measure(data, rate):
    samples = array("h", data[: len(data) // 2 * 2])
    return {"seconds": len(samples) / rate, "loudness": sum(map(abs, samples)) / max(len(samples), 1)}


def _form(body):
    """The values of each field of a multipart body. Those of files are bytes."""
    whole = f"Content-Type: {body.media_type}\r\n\r\n".encode() + body.data
    fields = {}
    for part in email.message_from_bytes(whole, policy=email.policy.HTTP).iter_parts():
        name, value = part.get_param("name", header="content-disposition"), part.get_payload(decode=True)
        fields.setdefault(name, []).append(value if name in _FILES else value.decode(errors="replace"))
    return fields


def _transcript(reply):
    last = reply.documents[-1] if reply.documents else {"text": reply.data.decode()}
    segments = [stated(**{name: _plain(one.get(name)) for name in _SEGMENT}) for one in last.get("segments") or ()]
    words = [{name: _plain(word[name]) for name in ("word", "start", "end")} for word in last.get("words") or ()]
    return stated(text=last["text"].strip(), segments=segments, words=words)


def _plain(value):
    return value.strip() if isinstance(value, str) else round(value, 3) if isinstance(value, float) else value
