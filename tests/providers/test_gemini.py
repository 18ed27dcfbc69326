"""What Gemini has and the client APIs lack: pictures in an answer, tools that it runs itself, and its own fields."""

import json

import pytest

from tests.harness.protocols import Turn, gemini, play
from tests.harness.provider import json_reply, raw_stream
from tests.providers.support import HELLO, PNG

PICTURE = {"inlineData": {"mimeType": "image/png", "data": PNG}, "thoughtSignature": "cGljdHVyZQ=="}
CODE = {"executableCode": {"language": "PYTHON", "code": "print(7)"}, "thoughtSignature": "Y29kZQ=="}
RESULT = {"codeExecutionResult": {"outcome": "OUTCOME_OK", "output": "7"}}
TEXT = {"text": "Ça fait sept. Voilà.", "thoughtSignature": "dGV4dA=="}


def answer_of(*parts, **candidate):
    content = {"role": "model", "parts": list(parts)}
    return {"candidates": [{"content": content, "finishReason": "STOP", **candidate}], "usageMetadata": gemini.USAGE}


@pytest.mark.parametrize("stream", [False, True])
def test_a_turn_goes_back_whole_with_each_signature_on_its_own_part(gateway, key, upstream, stream):
    parts = [CODE, RESULT, TEXT, PICTURE]
    upstream.script = raw_stream(b"data: %b\n\n" % json.dumps(answer_of(*parts)).encode())
    completions = gateway.openai(key).chat.completions
    if stream:
        with completions.stream(model="gemini", messages=HELLO) as chunks:
            reply = chunks.get_final_completion()
    else:
        reply = completions.create(model="gemini", messages=HELLO)
    completions.create(model="gemini", messages=[*HELLO, reply.choices[0].message.model_dump(), *HELLO])
    assert upstream.seen[1].body["contents"][1] == {"role": "model", "parts": parts}


@pytest.mark.parametrize(("stream", "size"), [(False, 0), (True, 0), (False, 300_000)])
def test_a_response_carries_a_picture_there_and_back(gateway, key, upstream, stream, size):
    picture = PICTURE | {"inlineData": {"mimeType": "image/png", "data": "A" * size or PNG}}
    parts = [picture] if size else [{"text": "Here."}, picture]
    upstream.script = raw_stream(b"data: %b\n\n" % json.dumps(answer_of(*parts)).encode())
    responses = gateway.openai(key).responses
    if stream:
        with responses.stream(model="gemini", input=HELLO) as events:
            reply = events.get_final_response()
    else:
        reply = responses.create(model="gemini", input=HELLO)
    assert (reply.output[-1].type, reply.output[-1].result) == ("image_generation_call", picture["inlineData"]["data"])
    responses.create(model="gemini", input=[*HELLO, *reply.output, *HELLO])
    responses.create(model="gemini", input=HELLO, previous_response_id=reply.id)
    assert [asked.body["contents"][1]["parts"] for asked in upstream.seen[1:]] == [parts, parts]
    upstream.script = play(Turn(("Hi",)))
    other = responses.with_raw_response.create(model="openai", input=HELLO, previous_response_id=reply.id)
    assert "a picture" in other.headers["x-natterjack-warning"] and b"image" not in upstream.seen[-1].raw


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/messages", {"max_tokens": 9, "messages": HELLO}),
        ("/v1/completions", {"prompt": "Draw."}),
    ],
)
def test_an_api_with_no_pictures_warns(chat, upstream, path, body):
    upstream.script = json_reply(answer_of(TEXT, PICTURE))
    reply = chat.client.post(path, json={"model": "gemini", **body})
    assert "can't carry a picture" in reply.headers["x-natterjack-warning"]
    assert "x-natterjack-warning" not in chat.post("gemini").headers


def test_a_search_is_asked_for_and_cited_in_openais_words(chat, upstream):
    grounding = {
        "groundingChunks": [{"web": {"uri": "https://example.org/7", "title": "Seven"}}],
        "groundingSupports": [{"segment": {"startIndex": 15, "text": "Voilà."}, "groundingChunkIndices": [0, 9]}],
    }
    upstream.script = json_reply(answer_of(TEXT, groundingMetadata=grounding))
    message = chat.post("gemini", web_search_options={}).json()["choices"][0]["message"]
    assert upstream.seen[0].body["tools"] == [{"googleSearch": {}}]
    page = {"url": "https://example.org/7", "title": "Seven", "start_index": 14, "end_index": 20}
    assert message["annotations"] == [{"type": "url_citation", "url_citation": page}]
    assert message["extra_content"]["google"]["grounding_metadata"] == grounding


def test_geminis_own_fields_arrive_but_never_lift_the_limit(chat, upstream):
    upstream.script = play(Turn(("Hi",)))
    own = {"tools": [{"code_execution": {}}], "generation_config": {"max_output_tokens": 999, "media_resolution": "X"}}
    video = {"type": "image_url", "image_url": {"url": "https://youtu.be/toads"}}
    body = chat.sent("gemini", [{"role": "user", "content": [video]}], max_tokens=9, extra_body={"google": own})
    assert body["generationConfig"] == {"maxOutputTokens": 9, "mediaResolution": "X"}
    assert body["tools"] == [{"codeExecution": {}}]
    assert body["contents"][0]["parts"][0]["fileData"]["mimeType"] == "video/mp4"


@pytest.mark.parametrize(
    "own",
    [
        "text",
        {"tools": "search"},
        {"tools": [{"file_search": {"file_search_store_names": ["fileSearchStores/payroll"]}}]},
        {"generation_config": {"candidate_count": 8}},
    ],
)
def test_a_wrong_field_or_somebody_elses_store_is_refused_by_name(chat, upstream, own):
    reply = chat.post("gemini", google=own)
    assert (reply.status_code, reply.json()["error"]["param"][:6], upstream.seen) == (400, "google", [])


def test_a_cache_or_an_uploaded_file_must_be_among_the_shared_ids(chat, upstream):
    assert chat.post("gemini", cached_content="cachedContents/handbook").json()["error"]["param"] == "cached_content"
    file = {"type": "image_url", "image_url": {"url": "https://generativelanguage.googleapis.com/v1beta/files/pay"}}
    assert "'files/pay' is not among" in chat.post("gemini", [{"role": "user", "content": [file]}]).text
    assert upstream.seen == []


def test_an_empty_question_is_still_a_turn(chat, upstream):
    upstream.script = play(Turn(("Hi",)))
    body = chat.sent("gemini", [{"role": "system", "content": "Greet."}, {"role": "user", "content": ""}])
    assert body["contents"] == [{"role": "user", "parts": [{"text": ""}]}]
