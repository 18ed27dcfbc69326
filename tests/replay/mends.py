"""Differences that Natterjack makes on purpose, and that lose nothing. The report counts them, and docs/replay.md
gives the reasons."""

import re

from tests.replay.difference import ABSENT

_MESSAGE = r"reply\.choices\[\d+]\.(message|delta)"
_CALL = rf"{_MESSAGE}\.tool_calls\[\d+]"
_RESPONSE = r"(reply|events\[\d+]\.response)"
_ENDINGS = ("stop", "length", "tool_calls", "content_filter", "function_call")


def _usage(body):
    found = (document.get("response", document).get("usage") for document in reversed(body.documents))
    return next(filter(None, found), {})


def _was_empty(difference, case):
    return difference.recorded in (ABSENT, None, "")


def _was_absent(difference, case):
    return difference.recorded is ABSENT


def _is_in_own_words(difference, case):
    """Its own word is kept in `native_finish_reason`."""
    if difference.recorded == "stop":
        return difference.replayed == "tool_calls" and b'"tool_calls"' in case.recording.reply.data
    kept = f'"native_finish_reason":"{difference.recorded}"'.encode() in case.reply.data
    return _was_empty(difference, case) or (difference.recorded not in _ENDINGS and kept)


def _counts_reasoning(difference, case):
    usage = _usage(case.recording.reply)
    return difference.replayed == usage.get("total_tokens", 0) - usage.get("prompt_tokens", 0)


def _is_estimated(difference, case):
    return difference.recorded in (ABSENT, None, 0) and _usage(case.reply).get("estimated")


def _was_not_asked_for(difference, case):
    request = case.recording.request.json
    is_unasked = request.get("stream") and not (request.get("stream_options") or {}).get("include_usage")
    return is_unasked and difference.replayed is ABSENT


def _is_in_background(difference, case):
    return case.recording.request.json.get("background")


# Each with its name, the places where it may stand, and a test of the difference.
MENDS = (
    ("a tool call gained its type, id or arguments", rf"{_CALL}\.(type|id|function\.arguments)", _was_empty),
    ("a message gained its role", rf"{_MESSAGE}\.role", _was_absent),
    ("a finish reason was put in OpenAI's words", r"reply\.choices\[\d+]\.finish_reason", _is_in_own_words),
    ("a finish reason was put in OpenAI's words", r"reply\.choices\[\d+]\.native_finish_reason", _was_absent),
    ("reasoning was also given under our names", rf"{_MESSAGE}\.(reasoning_content|thinking_blocks)", _was_absent),
    ("an empty list of tools was left out", r"request\.tools", lambda d, _: (d.recorded, d.replayed) == ([], ABSENT)),
    (
        "DeepSeek was sent empty reasoning",
        r"request\.messages\[\d+]\.reasoning_content",
        lambda d, _: (d.recorded, d.replayed) == (ABSENT, ""),
    ),
    ("reasoning was counted as output", r"reply\.usage\.completion_tokens", _counts_reasoning),
    ("missing usage was estimated", rf"{_RESPONSE}\.usage(\..*)?", _is_estimated),
    ("usage that the client did not ask for was left out", r"reply\.usage", _was_not_asked_for),
    ("an overflow got OpenAI's code", r"reply\.error\.code", lambda d, _: d.replayed == "context_length_exceeded"),
    (
        "an error code that repeats the status became OpenAI's word",
        r"reply\.error\.code",
        lambda d, case: d.recorded == case.reply.status,
    ),
    (
        "it ran in Natterjack's background",
        rf"request\.background|{_RESPONSE}\.(id|store)|events\[\d+]\.sequence_number",
        _is_in_background,
    ),
)


def mend_of(difference, case):
    fitting = (name for name, place, test in MENDS if re.fullmatch(place, difference.place) and test(difference, case))
    return next(fitting, None)
