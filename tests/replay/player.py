"""Plays recordings through a running Natterjack. One loopback server stands in for every recorded host."""

import json
import re
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from urllib.parse import unquote

import httpx
from aiohttp import web

from natterjack_contracts.errors import Failure
from natterjack_runtime.settings.presets import preset_at
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer
from tests.harness.stack import Stack
from tests.replay import bedrock, embeddings, media, model_lists, passthrough, vertex
from tests.replay.charges import list_model
from tests.replay.chat import Chat
from tests.replay.difference import ABSENT, Difference, differences, stated
from tests.replay.gemini import Gemini
from tests.replay.mends import mend_of
from tests.replay.ollama import Ollama
from tests.replay.protocol import Played, Protocol, error_in
from tests.replay.recordings import Body, Recording

# The first that matches a recording plays it.
PROTOCOLS = (
    bedrock.Converse(),
    bedrock.InvokeClaude(),
    bedrock.BedrockEmbeddings(),
    vertex.VertexGemini(),
    vertex.VertexClaude(),
    vertex.VertexEmbeddings(),
    Chat(),
    passthrough.Responses(),
    passthrough.Messages(),
    media.GeminiSpeech(),
    Gemini(),
    Ollama(),
    embeddings.OllamaEmbeddings(),
    embeddings.GeminiEmbeddings(),
    embeddings.Embeddings(),
    media.Speech(),
    embeddings.Rerank(),
    media.Images(),
    media.ImageEdits(),
    media.Transcription(),
    model_lists.AnthropicModelList(),
    model_lists.GeminiModelList(),
    model_lists.OllamaModelList(),
    model_lists.ModelList(),
)
_MEDIA_TASKS = {"speech", "image", "transcription"}


@dataclass
class Case:
    """A recording, the settings that serve it, and how its replay went."""

    recording: Recording
    protocol: Protocol
    provider: str = ""
    model: str = ""
    asked: list = field(default_factory=list)  # the path and Body of each request that the provider got
    reply: Body | None = None
    differences: list = field(default_factory=list)
    mends: set = field(default_factory=set)
    began: float = 0
    ended: float = 0


def sort_out(recordings):
    """The cases that can be played, and a count of the others by the reason why not."""
    cases, apart = [], Counter()
    for recording in recordings:
        protocol = next((protocol for protocol in PROTOCOLS if protocol.match(recording)), None)
        if not protocol:
            path = re.sub(r"[^/]{24,}", "ID", recording.path)
            apart[f"{recording.method} {recording.host}{path}"] += 1
        elif recording.method == "POST" and not recording.request.data:
            apart["recorded without its request"] += 1
        elif isinstance(reply := recording.reply.json, dict) and reply.get("status") == "queued":
            apart["a background response, recorded without its answer"] += 1
        else:
            cases.append(Case(recording, protocol))
    return cases, apart


class Player:
    """`with Player(cases, folder) as player:` starts Natterjack with a provider and a model for each case."""

    def __init__(self, cases, folder):
        self._server = ScriptedServer(self._answer, self._answer_get)
        self._lists = {}
        self._current = None
        workers = {"chat", "ledger", *_MEDIA_TASKS.intersection(case.protocol.task for case in cases)}
        self.stack = Stack(folder, self._settings(cases), workers=",".join(sorted(workers)))

    def __enter__(self):
        with ExitStack() as running:
            running.enter_context(self._server)
            self._client = running.enter_context(self.stack).new_client()
            self._running = running.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()

    def play(self, case):
        self._current, case.began = case, time.time()
        self._server.seen.clear()
        try:
            reply = self._client.request(case.recording.method, **case.protocol.ask(case.recording, case.model))
            case.reply = Body(reply.content, dict(reply.headers), reply.status_code)
            judged(case)
        except (LookupError, TypeError, AttributeError, ValueError, Failure, httpx.HTTPError) as error:
            case.differences = [Difference("a shape that the replay can't read", repr(error), ABSENT)]
        if case.reply and case.reply.status == 200 and (case.recording.request.json or {}).get("background"):
            # Its job outlives the reply, and its bill must not pass for the next case's.
            wait_until(lambda: self.stack.sql("SELECT 1 FROM usage_records WHERE at >= ?", case.began))
        case.ended = time.time()

    def _settings(self, cases):
        providers, models = {}, {}
        for number, case in enumerate(cases):
            recording, protocol = case.recording, case.protocol
            preset = _preset(recording.host) if protocol.kind == "openai" else None
            query = recording.query if "api-version" in recording.query else ""
            base = recording.path[: protocol.match(recording).start()] + (query and f"?{query}")
            fields = stated(kind=protocol.kind, preset=preset, api_key="key-for-the-replay", discover=False)
            fields |= protocol.place(recording)
            fields["shared_ids"] = ["*"]  # recordings name files and stores that were made outside them
            fields |= protocol.provider_settings(preset)
            identity = (recording.host, base, str(fields), None if protocol.task else number)
            name = f"{re.sub('[^a-z0-9]+', '-', recording.host.lower()).strip('-')[:30]}-{len(providers)}"
            entry = name, fields | {"base_url": f"{self._server.url}/{name}{base}"}
            case.provider = providers.setdefault(identity, entry)[0]
            if protocol.task is None:
                case.model, self._lists[name] = f"{name}/", recording
                continue
            route = f"{case.provider}/{protocol.model(recording)}"
            entry = f"model-{len(models)}", {"routes": [route], "task": protocol.task}
            if protocol.kind == "openai" and not preset:
                entry[1].update(stated(priced_as=list_model(recording.host, protocol.model(recording))))
            case.model = models.setdefault((route, protocol.task), entry)[0]
        tables = [(f"providers.{name}", fields) for name, fields in providers.values()]
        tables += [(f"models.{name}", fields) for name, fields in models.values()]
        tables.append(("chat", {"retries": 0}))  # a recording holds one answer
        return "".join(
            f"[{table}]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in fields.items())
            for table, fields in tables
        )

    async def _answer(self, exchange):
        case, path = self._current, exchange.request.path.removeprefix(f"/{self._current.provider}")
        headers = {name.lower(): value for name, value in exchange.headers.items()}
        case.asked.append((path, Body(exchange.raw, headers)))
        return _respond(case.recording, path, case.protocol.served(case.recording.reply, self._server.url))

    async def _answer_get(self, exchange):
        if exchange.request.path == "/picture":
            return web.Response(body=media.stand_in_picture(), content_type="image/png")
        _, provider, path = exchange.request.path.split("/", 2)
        if provider not in self._lists:
            return web.Response(status=404)
        return _respond(self._lists[provider], f"/{path}", self._lists[provider].reply)


def _preset(host):
    return "azure" if host.endswith(".azure.com") else preset_at(f"https://{host}")


def _respond(recording, path, reply):
    if path != unquote(recording.path):
        return web.json_response({"error": {"message": "Nothing was recorded at this path."}}, status=404)
    headers = {name: value for name, value in reply.headers.items() if name in ("content-type", "retry-after")}
    return web.Response(body=reply.data, status=reply.status, headers=headers)


def judged(case):
    found = [(difference, mend_of(difference, case)) for difference in compare(case)]
    case.differences = [difference for difference, mend in found if not mend]
    case.mends = {mend for _, mend in found if mend}
    return case


def compare(case):
    recording, protocol, reply = case.recording, case.protocol, case.reply
    refusal = error_in(reply.json).get("message") if reply.status != 200 else None
    if recording.method == "POST" and not case.asked:
        yield Difference("request to the provider", f"Natterjack answered {reply.status}: {refusal}", ABSENT)
        return
    path, sent = case.asked[0] if case.asked else (recording.path, None)
    played = Played(case.model, sent, reply)
    if wrong_path := [*differences("request.path", unquote(recording.path), path)]:
        yield from wrong_path
        return
    yield from protocol.compare_request(recording, played)
    if recording.reply.status != 200:
        yield from protocol.compare_error(recording, played)
    elif _has_error(reply, protocol.failure_in(recording.reply)):
        return
    elif reply.status != 200:
        yield Difference("reply.status", 200, f"{reply.status}: {refusal}")
    else:
        yield from protocol.compare_reply(recording, played)


def _has_error(reply, words):
    errors = [error_in(last) for last in reply.documents[-1:] if last.get("error")]
    return words is not None and any(words in error["message"] for error in errors)
