"""What the replay needs to know of a provider's protocol."""

import re
from typing import NamedTuple

from tests.replay.difference import ABSENT, Difference, differences, without

_WRONG_KEY = re.compile(r"api key (not valid|expired)|(incorrect|invalid) api key|credit balance|usage limits", re.I)


class Played(NamedTuple):
    """One replayed exchange."""

    model: str  # the name that the client used
    sent: object  # the Body that the provider got
    reply: object  # the Body that the client got


class Protocol:
    name: str
    path: str  # a pattern for the part of a recorded path that follows the provider's base_url
    kind = "openai"
    task = "chat"
    method = "POST"

    def match(self, recording):
        return re.search(f"(?:{self.path})$", recording.path) if recording.method == self.method else None

    def provider_settings(self, preset):
        return {}

    def place(self, recording):
        """The provider's settings that a recorded path holds."""
        return {}

    def model(self, recording):
        """The provider's name for it."""
        return recording.request.json.get("model") or "unnamed"

    def ask(self, recording, model):
        """The client's request, as arguments for httpx."""
        raise NotImplementedError

    def served(self, reply, server_url):
        """What the loopback server answers for a recorded reply."""
        return reply

    def compare_request(self, recording, played):
        raise NotImplementedError

    def failure_in(self, reply):
        """What a recorded 200 says in place of an answer. The client must get an error that says it too."""
        first = next(iter(reply.documents), None)
        return error_in(first).get("message") if isinstance(first, dict) and first.get("error") else None

    def compare_reply(self, recording, played):
        """Of a recording whose status is 200."""
        raise NotImplementedError

    def compare_error(self, recording, played):
        return compare_error(recording.reply.status, recording.reply.json, played.reply.status, played.reply.json)


def error_in(document):
    document = document[0] if isinstance(document, list) and document else document
    error = document.get("error") or document.get("detail") or document if isinstance(document, dict) else {}
    return error if isinstance(error, dict) else {"message": str(error)}


def compare_error(recorded_status, recorded, status, replayed, *, same_protocol=False):
    """The client's own faults keep their status. The operator's (a wrong key or model) and the provider's are a 502."""
    recorded, replayed = error_in(recorded), error_in(replayed)
    message = str(recorded.get("message") or "")
    about_our_key = recorded_status in (401, 403) or bool(_WRONG_KEY.search(message))
    expected = {200: 200, 400: 400, 413: 413, 415: 415, 422: 400, 429: 429}.get(recorded_status, 502)
    yield from differences("reply.status", 502 if about_our_key else expected, status)
    if about_our_key:
        return  # its words may quote the key
    if message[:1000] not in str(replayed.get("message")):
        yield Difference("reply.error.message", message, replayed.get("message", ABSENT))
    if same_protocol and expected != 502:
        details = {name: value for name, value in without(recorded, "message").items() if value is not None}
        yield from differences("reply.error", details, {name: replayed.get(name, ABSENT) for name in details})
