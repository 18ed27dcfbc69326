"""The protocols that clients speak too. The recorded request is sent as it is, and everything must arrive."""

import re

from tests.replay.difference import ABSENT, differences, without
from tests.replay.protocol import Protocol, compare_error

_OF_A_RESPONSE = re.compile(r"(reply|events\[\d+]\.response)\.(\w+|usage\.\w+)|events\[\d+]\.sequence_number")


class Passthrough(Protocol):
    def ask(self, recording, model):
        headers = {name: value for name, value in recording.request.headers.items() if name.startswith("anthropic-")}
        path = "/v1" + self.match(recording)[0].removeprefix("/v1")
        return {"url": path, "json": recording.request.json | {"model": model}, "headers": headers}

    def compare_request(self, recording, played):
        yield from differences("request", self.comparable(recording.request.json), self.comparable(played.sent.json))
        if betas := recording.request.headers.get("anthropic-beta"):
            yield from differences("request.anthropic-beta", betas, played.sent.headers.get("anthropic-beta", ABSENT))

    def comparable(self, request):
        return request if request.get("stream") else without(request, "stream")

    def compare_reply(self, recording, played):
        if recording.reply.json is not None:
            yield from self.compare_value("reply", recording.reply.json, played.reply.json, played.model)
            return
        recorded, replayed = (self.events(body) for body in (recording.reply, played.reply))
        for index, (theirs, ours) in enumerate(zip(recorded, replayed, strict=False)):
            if is_error(theirs) and is_error(ours):
                yield from compare_error(200, theirs[1], 200, ours[1], same_protocol=True)
                return
            found = [
                *differences(f"events[{index}].event", theirs[0] or ours[0], ours[0]),
                *self.compare_value(f"events[{index}]", theirs[1], ours[1], played.model),
            ]
            yield from found
            if any(difference.place == f"events[{index}].type" for difference in found):
                return  # the later events are out of step
        yield from differences("events.count", len(recorded), len(replayed))

    def compare_error(self, recording, played):
        recorded, replayed = recording.reply, played.reply
        return compare_error(recorded.status, recorded.json, replayed.status, replayed.json, same_protocol=True)

    def events(self, body):
        return [(name, data) for name, data in body.events if data != "[DONE]" and name != "ping"]

    def compare_value(self, place, recorded, replayed, model):
        for difference in differences(place, recorded, replayed):
            is_our_name = difference.place.endswith(".model") and difference.replayed == model
            is_our_cost = difference.place.endswith(".usage.cost_eur")
            if not (is_our_name or is_our_cost) and not self.allows(difference):
                yield difference

    def allows(self, difference):
        return False


class Responses(Passthrough):
    name = "responses"
    path = "/responses(/compact|/input_tokens)?"

    def provider_settings(self, preset):
        follows_the_client = preset in ("openai", "azure", "xai")
        return {} if follows_the_client else {"protocol": "responses"}

    def allows(self, difference):
        """The Open Responses specification requires fields that some providers leave out."""
        return difference.recorded is ABSENT and _OF_A_RESPONSE.fullmatch(difference.place)

    def events(self, body):
        """One that runs in Natterjack's background has opened before the provider is asked."""
        return [event for event in super().events(body) if not _opens_in_background(event[1])]


class Messages(Passthrough):
    name = "messages"
    path = "/v1/messages(/count_tokens)?"
    kind = "anthropic"


def is_error(event):
    return isinstance(event[1], dict) and bool(event[1].get("error"))


def _opens_in_background(event):
    response = event.get("response") or {}
    return response.get("background") and response.get("status") in ("queued", "in_progress")
