import json
import re
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_gateway.apis.quantagem.writing_aids import as_title
from tests.harness.accounts import Account
from tests.harness.provider import chunk, error_reply, openai_answer, raw_stream, sse
from tests.users.test_chuk import PNG, data_url

HELLO = [{"type": "text", "value": text} for text in ("Hello", " there", "!")]


def usage(output=3):
    return {"type": "usage", "usage": {"input_tokens": 10, "output_tokens": output, "total_tokens": 10 + output}}


WHOLE = [*HELLO, usage()]


def text(words):
    return {"type": "text", "text": words}


def chat(client, **fields):
    return client.post("/api/chat", json={"messageParts": [text("Hi")], "model": "fast"} | fields)


def lines(reply):
    assert reply.headers["content-type"].startswith("application/jsonl"), reply.text
    *whole, rest = reply.text.split("\n")
    assert not rest.strip()
    return [json.loads(line) for line in whole]


def upload(client, name="dot.png", data=PNG):
    stored = client.post("/api/files/upload", files={"file": (name, data)}).json()
    return {key: stored[key] for key in ("type", "fileName", "objectName", "mimeType")}


def new_chat(client, **fields):
    body = {"chatSessionId": None, "userMessageParts": [text("Hi")], "modelName": "fast"} | fields
    return client.post("/api/chats/persist-user-message", json=body).raise_for_status().json()["newChatId"]


def test_chat_streams_json_lines_and_stores_nothing(stack, provider):
    provider.script = openai_answer(reasoning=("Hmm",))
    history = [
        {"role": "user", "parts": [{"type": "scraped_url", "text": "A page"}]},
        {"role": "model", "parts": [text("Read it.")]},
        {"role": "model", "parts": [text("")]},
    ]
    options = {
        "chatSessionId": None,
        "projectId": None,
        "isSearchActive": False,
        "thinkingBudget": -1,
        "verbosity": "medium",
    }
    reply = chat(
        Account(stack).client, messageParts=[text("Unkept words")], history=history, model="models/fast", **options
    )
    assert lines(reply) == [{"type": "thought", "value": "Hmm"}, *HELLO, usage(4)]
    assert [(m["role"], m["content"]) for m in provider.seen[0].body["messages"]] == [
        ("user", "A page"),
        ("assistant", "Read it."),
        ("user", "Unkept words"),
    ]
    assert not stack.files_holding("Unkept words")


def test_the_usage_line_says_more_or_is_left_out_on_request(stack):
    *answer, last = lines(chat(stack.new_client(), model="dear", includeUsage=True))
    assert (answer, last.pop("seconds") > 0) == (HELLO, True)
    counts = {"inputTokens": 10, "outputTokens": 3, "estimated": False, "costEur": 0.03}
    assert last == usage() | {"model": "dear", "finishReason": "stop", **counts}
    assert lines(chat(stack.new_client(), includeUsage=False)) == HELLO


def test_an_option_that_the_model_refuses_is_dropped_with_a_warning(stack, provider):
    async def refuse_temperature(exchange):
        refusing = "temperature" in exchange.body
        return await (error_reply(400, "temperature is not supported") if refusing else openai_answer())(exchange)

    provider.script = refuse_temperature
    warning, *answer = lines(chat(stack.new_client(), temperature=0.2))
    assert (warning["type"], "temperature" in warning["value"], answer) == ("warning", True, WHOLE)
    ernis = stack.new_client().post("/api/chat", json={"message": "Hi", "model": "fast"})
    assert (ernis.status_code, "temperature" in ernis.headers["x-natterjack-warning"]) == (200, True)


def test_a_pause_leaves_no_blank_line(stack, provider):
    provider.script = openai_answer(gate=(gate := threading.Event()))
    body, received = {"messageParts": [text("Hi")]}, ""
    with stack.new_client().stream("POST", "/api/chat", json=body) as reply:
        for piece in reply.iter_text():
            if (received := received + piece).endswith("\n "):
                gate.set()
    assert [json.loads(line) for line in received.splitlines()] == WHOLE


def test_an_answer_that_is_not_whole_says_so(stack, provider):
    assert lines(chat(stack.new_client(budget_eur=0.02), model="dear"))[-1]["type"] == "warning"
    client = stack.new_client()
    provider.script = raw_stream(sse(chunk({"content": "Half"})))
    assert [line["type"] for line in lines(chat(client, model="dear"))] == ["text", "error"]
    provider.script = error_reply(400, "too long")
    refused = chat(client)
    assert (refused.status_code, "too long" in refused.json()["error"]) == (400, True)


def test_search_with_no_back_end_warns_and_answers(stack):
    warning, *rest = lines(chat(stack.new_client(), isSearchActive=True))
    assert (warning["type"], rest) == ("warning", WHOLE)


def test_a_file_part_reaches_the_model(stack, provider):
    client = stack.new_client()
    assert lines(chat(client, model="seeing", messageParts=[text("What is it?"), upload(client)])) == WHOLE
    assert provider.seen[0].body["messages"][0]["content"][1]["image_url"]["url"] == data_url("image/png")


def test_the_files_of_one_request_have_a_limit(stack):
    client = stack.new_client()
    assert chat(client, messageParts=[upload(client, "big.txt", b"x" * 900_000)] * 3).status_code == 413


def test_a_missing_file_or_anothers_is_a_warning_and_the_chat_goes_on(stack, provider):
    client, theirs = stack.new_client(), upload(stack.new_client(), "theirs.txt", b"Their secret")
    history = [{"role": "user", "parts": [theirs, {"type": "file", "objectName": "gone"}]}]
    first, second, *answer = lines(chat(client, history=history))
    assert (first["type"], first["value"].replace("theirs.txt", "gone"), answer) == ("warning", second["value"], WHOLE)
    assert (b"Their secret" in provider.seen[0].raw, b"was not found" in provider.seen[0].raw) == (False, True)
    assert client.post("/api/count-tokens", json={"history": history}).status_code == 200


@pytest.mark.parametrize("route", ["persist-turn", "persist-user-message"])
def test_unsaved_messages_are_mapped_to_their_new_ids(stack, route):
    client, unsaved = stack.new_client(), [{"id": 1766190000000.5, "role": "user", "parts": [text("Earlier")]}]
    body = {"userMessageParts": [text("Hi")], "modelMessageParts": [], "unsavedMessages": unsaved}
    saved = client.post(f"/api/chats/{route}", json=body).json()
    first = client.get(f"/api/chats/{saved['newChatId']}/messages").json()[0]
    assert saved["unsavedMessagesMap"] == [{"oldId": 1766190000000.5, "newId": first["id"], "parts": [text("Earlier")]}]


def test_a_custom_provider_is_not_reported_as_saved(stack):
    client = stack.new_client()
    refused = client.post("/api/settings", json={"systemPrompt": "A", "customOpenaiEndpoint": "http://a.test/v1"})
    assert (refused.status_code, "nothing was saved" in refused.json()["error"]) == (400, True)
    assert client.get("/api/settings").json()["system_prompt"] == ""
    blank = {"systemPrompt": "A", "customOpenaiEndpoint": None, "customAnthropicKey": ""}
    assert client.post("/api/settings", json=blank).json()["system_prompt"] == "A"


def test_the_first_system_prompt_that_is_not_blank_wins(stack, provider):
    client = Account(stack).client

    def prompt(**fields):
        lines(chat(client, **fields))
        first = provider.seen[-1].body["messages"][0]
        return first["content"] if first["role"] == "system" else None

    assert prompt() is None
    client.post("/api/settings", json={"systemPrompt": "user"})
    project = client.post("/api/projects", json={"title": "P"}).json()["id"]
    assert prompt(projectId=project) == "user"
    client.patch(f"/api/projects/{project}", json={"systemPrompt": "project"})
    session = new_chat(client, projectId=project)
    assert prompt(projectId=project) == prompt(chatSessionId=session) == "project"
    client.patch(f"/api/chats/{session}", json={"systemPrompt": "chat"})
    assert prompt(chatSessionId=str(session), systemPrompt=" ") == "chat"
    assert prompt(chatSessionId=session, systemPrompt="request") == "request"
    assert re.fullmatch(r"user\s+Keep your answers brief.", prompt(verbosity="low"))


@pytest.mark.parametrize("path", ["/api/chat", "/api/count-tokens"])
def test_another_users_ids_in_the_body_are_not_found(stack, provider, path):
    owner, other = stack.new_client(), stack.new_client()
    for fields in (
        {"chatSessionId": new_chat(owner)},
        {"projectId": owner.post("/api/projects", json={"title": "P"}).json()["id"]},
    ):
        body = {"messageParts": [text("Hi")], "history": [], "model": "seeing"} | fields
        assert [client.post(path, json=body).status_code for client in (owner, other)] == [200, 404]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"messageParts": []}, "messageParts"),
        ({"messageParts": None}, "messageParts"),
        ({"messageParts": [{"type": "file"}]}, "objectName"),
        ({"thinkingBudget": -2}, "thinkingBudget"),
        ({"verbosity": "loud"}, "verbosity"),
    ],
)
def test_a_bad_chat_names_its_field(stack, fields, named):
    reply = chat(stack.new_client(), **fields)
    assert reply.status_code == 400
    assert named in reply.json()["error"]


def test_tokens_are_counted_without_asking_the_provider(stack, provider):
    client = stack.new_client()

    def count(*words):
        history = [{"role": "user", "parts": [text(word)]} for word in words]
        return client.post("/api/count-tokens", json={"history": history, "model": "fast"}).json()["totalTokens"]

    assert count() == 0
    assert count("one" + " two" * 100) - count("one") == 100
    assert not provider.seen


def test_a_title_is_the_models_first_line_or_the_messages(stack, provider):
    def title(*tokens):
        provider.script = openai_answer(tokens)
        return stack.new_client().post("/api/generate-chat-title", json={"userMessageContent": "Why toads?"}).json()

    assert title('\n**Title:** "Toads in C#"', "\nIt fits, as") == {"title": "Toads in C#"}
    assert provider.seen[0].body["messages"][-1]["content"] == "Why toads?"
    assert title('""') == {"title": "Why toads?"}


@given(st.text(st.sampled_from(' \n\t\x1c\xa0#*"aZ:🐸'), max_size=300) | st.text())
def test_any_text_gives_a_short_title_of_one_line(answer):
    title = as_title(answer)
    assert len(title) <= 80
    assert len(title.splitlines()) <= 1


@pytest.mark.parametrize("path", ["/api/refine-prompt", "/api/generate-system-prompt"])
def test_the_prompt_aids_stream(stack, provider, path):
    client = stack.new_client()
    assert lines(client.post(path, json={"prompt": "A toad guide", "model": "fast"})) == HELLO
    system, user = provider.seen[0].body["messages"]
    assert (system["role"], user["content"]) == ("system", "A toad guide")
    assert client.post(path, json={"prompt": " "}).status_code == 400


def test_models_and_ping(stack):
    limits = {"displayName": "seeing", "inputTokenLimit": 32000, "outputTokenLimit": 100}
    named = {"name": "models/seeing", "description": "Served by plain", **limits}
    assert named in stack.stranger.get("/api/models").json()
    client = stack.new_client(models=["seeing"])
    assert client.get("/api/models").json() == [named]
    assert client.get("/api/models/list").json() == {
        "models": [{"modelId": "seeing", "provider": "openai", **limits}],
        "count": 1,
    }
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", stack.stranger.get("/api/ping").json()["now"])
