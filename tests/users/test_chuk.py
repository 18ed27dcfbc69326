import base64
import json
import threading
from contextlib import contextmanager

import pytest
from websockets.sync.client import connect

from tests.harness.accounts import Account, change_database
from tests.harness.processes import is_listening, wait_until
from tests.harness.provider import acme_config, chunk, openai_answer, raw_stream, sse
from tests.harness.stack import Stack, sse_data

PNG = base64.b64decode("iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg==")
HISTORY = [{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "Hello"}]
BROKEN = raw_stream(sse(chunk({"content": "Half"})))


def data_url(media_type, data=PNG):
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def post_form(client, **fields):
    return client.post("/v1/ai/chat", files={name: (None, value) for name, value in fields.items()})


@contextmanager
def opened(stack, **request):
    with connect(f"ws://127.0.0.1:{stack.port}/v1/ai/chat/ws", proxy=None) as socket:
        if request:
            socket.send(json.dumps({"message": "Hi", "model_id": "fast"} | request))
        yield socket


def answer_events(socket):
    """Less those that only keep the connection alive."""
    return [event for event in map(json.loads, socket) if list(event.get("meta", ())) != ["model"]]


def ask(stack, **request):
    with opened(stack, **request) as socket:
        return answer_events(socket)


def test_the_form_streams_each_kind_of_event_with_one_key(stack, provider):
    provider.script = openai_answer(reasoning=("Hmm",))
    reply = post_form(
        Account(stack).client,
        model_id="fast",
        message="Grüß dich 🐸",
        max_tokens="512",
        temperature="0.7",
        provider="acme",
        provider_slug="acme",
        history=json.dumps(HISTORY),
        system_prompt="Be kind.",
        metadata='{"source": "app"}',
    )
    assert reply.headers["content-type"].startswith("text/event-stream")
    *events, usage, meta, tps, done = sse_data(reply.text)
    assert events == [{"reasoning": "Hmm"}, {"content": "Hello"}, {"content": " there"}, {"content": "!"}]
    assert usage["usage"].items() >= {"prompt_tokens": 10, "completion_tokens": 4, "total_tokens": 14}.items()
    assert meta == {
        "meta": {"model": "fast", "provider": "acme", "finish_reason": "stop", "cost_eur": 0.000011, "warnings": []}
    }
    assert (type(tps["tps"]), tps["tps"] > 0, done) == (float, True, "[DONE]")
    sent = provider.seen[0].body
    assert sent["messages"] == [
        {"role": "system", "content": "Be kind."},
        *HISTORY,
        {"role": "user", "content": "Grüß dich 🐸"},
    ]
    assert (sent["max_tokens"], sent["temperature"]) == (512, 0.7)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"message": " "}, "message"),
        ({"history": "[oops"}, "history"),
        ({"history": '[{"role": "cat"}]'}, "history[0].role"),
        ({"max_tokens": "many"}, "max_tokens"),
        ({"images": data_url("text/plain", b"text")}, "images[0]"),
    ],
)
def test_a_bad_form_names_its_field(stack, fields, named):
    reply = post_form(stack.new_client(), **{"message": "Hi"} | fields)
    assert reply.status_code == 400
    assert named in reply.json()["detail"]


def test_the_socket_answers_and_labels_images_by_their_bytes(stack, provider):
    provider.script = openai_answer(reasoning=("Hmm",))
    earlier = [{"type": "text", "text": "Look"}, {"type": "image_url", "image_url": {"url": data_url("image/jpeg")}}]
    events = ask(
        stack,
        token=Account(stack).token,
        model_id="seeing",
        provider_slug="plain",
        max_tokens=99999,
        temperature=0.7,
        history=[{"role": "user", "content": earlier}, HISTORY[1]],
        images=[data_url("image/jpeg")],
    )
    assert [[*event] for event in events] == [["reasoning"], *[["content"]] * 3, ["usage"], ["meta"], ["tps"], ["done"]]
    assert events[-1] == {"done": True}
    sent = provider.seen[0].body
    assert [sent["messages"][n]["content"][1]["image_url"]["url"] for n in (0, 2)] == [data_url("image/png")] * 2
    assert sent["max_tokens"] == 100


@pytest.mark.parametrize(
    "part", [("a.jpg", PNG), (None, data_url("image/png")), (None, json.dumps([data_url("image/png")]))], ids=range(3)
)
def test_the_form_takes_an_image_as_a_file_a_url_or_a_list(stack, provider, part):
    stack.new_client().post("/v1/ai/chat", data={"model_id": "seeing"}, files={"images": part})
    assert provider.seen[0].body["messages"][0]["content"][0]["image_url"]["url"] == data_url("image/png")


@pytest.mark.parametrize(
    "first", ["not json", "[]", '{"message": "Hi"}', '{"token": "wrong"}', '{"token": 7}', b"\xff"]
)
def test_a_refusal_on_the_socket_is_one_message_with_a_text(stack, provider, first):
    with opened(stack) as socket:
        socket.send(first)
        (event,) = map(json.loads, socket)
    assert [(name, type(value)) for name, value in event.items()] == [("error", str)]
    assert not provider.seen


def test_a_broken_answer_ends_in_an_error_and_never_in_done(stack, provider):
    provider.script = BROKEN
    key = stack.new_key()["key"]
    for events in (
        ask(stack, token=key, model_id="dear"),
        sse_data(post_form(stack.client(key), message="Hi", model_id="dear").text),
    ):
        assert events[0] == {"content": "Half"}
        assert [type(event["error"]) for event in events[1:]] == [str]


def test_a_silent_socket_is_kept_alive_and_leaving_cancels_the_job(stack, provider):
    provider.script = openai_answer(gate=threading.Event())
    with opened(stack, token=stack.new_key()["key"]) as socket:
        while json.loads(socket.recv(30)) != {"content": "Hello"}:
            pass
        assert json.loads(socket.recv(30)) == {"meta": {"model": "fast"}}
    assert provider.seen[0].closed_early.wait(30)


def test_a_live_token_opens_the_socket_once_with_its_keys_limits(stack):
    client = stack.new_client(models=["fast"])
    first, second, late = (client.request(m, "/api/live/token").json()["token"] for m in ("GET", "POST", "GET"))
    assert stack.client(first).get("/api/user").status_code == 401
    assert stack.client(None).post("/api/auth/redeem", json={"token": first}).status_code == 401
    assert ask(stack, token=first)[-1] == {"done": True}
    assert "expired" in ask(stack, token=first)[0]["error"]
    assert "may not use" in ask(stack, token=second, model_id="dear")[0]["error"]
    change_database(stack, "UPDATE tickets SET expires = expires - 60")
    assert "expired" in ask(stack, token=late)[0]["error"]


def test_a_live_token_ends_with_the_credentials_that_asked_for_it(stack):
    key, account = stack.new_key(), Account(stack)
    tokens = [client.get("/api/live/token").json()["token"] for client in (stack.client(key["key"]), account.client)]
    stack.admin.delete(f"/admin/keys/{key['id']}")
    account.client.post("/api/auth/logout")
    assert all("revoked" in ask(stack, token=token)[0]["error"] for token in tokens)


def test_models_info_is_a_bare_list_with_prices_for_one_token(stack):
    models = {model["id"]: model for model in stack.new_client().get("/v1/models_info").json()}
    pricing = {"prompt": 5e-07, "completion": 1.5e-06, "request": 0}
    assert models["fast"]["providers"] == [{"slug": "acme", "name": "acme", "pricing": pricing}]
    assert (models["seeing"]["name"], models["seeing"]["supports_vision"]) == ("seeing", True)
    assert models["seeing"]["providers"][0].items() >= {"context_length": 32000, "max_completion_tokens": 100}.items()


def test_credit_is_shown_spent_and_then_refused(stack):
    account = Account(stack)

    def status():
        return account.client.get("/v1/user/status").json()

    assert status()["current_plan"] == "unlimited"
    stack.admin.post(f"/admin/users/{account.id}/credits", json={"amount_eur": 0.003})
    assert status() == {
        "credits_remaining": 0.003,
        "has_subscription": True,
        "current_plan": "credits",
        "free_messages_total": 0,
        "free_messages_remaining": 0,
    }
    assert ask(stack, token=account.token, model_id="seeing", max_tokens=100)[-1] == {"done": True}
    wait_until(lambda: status()["credits_remaining"] == 0)
    assert ask(stack, token=account.token, model_id="seeing") == [{"error": "__PAYMENT_REQUIRED__"}]
    refused = post_form(account.client, message="Hi", model_id="seeing")
    assert (refused.status_code, type(refused.json()["detail"])) == (402, str)


def test_a_gateway_that_is_told_to_stop_finishes_the_sockets_answer(provider, tmp_path):
    provider.script = openai_answer(gate=(gate := threading.Event()))
    with Stack(tmp_path, acme_config(provider), "chat") as stack, opened(stack, token=stack.new_key()["key"]) as socket:
        assert json.loads(socket.recv(30)) == {"content": "Hello"}
        stack.child("gateway").terminate()
        wait_until(lambda: not is_listening(stack.port))
        gate.set()
        assert answer_events(socket)[-1] == {"done": True}
