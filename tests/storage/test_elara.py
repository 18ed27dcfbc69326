"""Elara's providers, accounts, conversations, messages and uploads."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness.processes import wait_until
from tests.harness.provider import acme_config, chunk, error_reply, openai_answer, raw_stream, sse
from tests.harness.stack import Stack, sse_data
from tests.storage.owner import Owner


def data_of(reply, message):
    assert (reply["success"], reply["message"]) == (True, message)
    assert reply["meta"]["timestamp"].endswith("Z")
    return reply["data"]


def conversation_of(reply):
    return reply.raise_for_status().json()["metadata"]["conversationId"]


def contents(messages):
    return [message["content"] for message in messages]


def stored(me, account, conversation):
    return me.get(f"/v1/accounts/{account}/conversations/{conversation}")["data"]["conversation"]["messages"]


def test_providers_and_models(me):
    providers = {provider["id"]: provider for provider in me.get("/v1/providers")["data"]}
    assert providers.keys() == {"acme", "plain"}
    assert (
        providers["acme"].items() >= {"name": "acme", "description": "1 chat model", "icon": "", "active": True}.items()
    )
    fast = {"id": "fast", "name": "fast", "provider_id": "acme", "provider_name": "acme"}
    of_one = me.get("/v1/providers/ACME/models", email="me@example.com")
    assert (of_one["success"], of_one["data"], of_one["source"]) == (True, [fast], "static")
    of_all = me.get("/v1/models/all")
    assert (data_of(of_all, "Models retrieved successfully")[0], of_all["meta"]["total"]) == (fast, 2)
    missing = me.http.get("/v1/providers/nobody/models")
    assert (missing.status_code, missing.json()["success"], missing.json()["error"]) == (
        404,
        False,
        "Provider not found.",
    )


def test_importing_listing_and_deleting_accounts(me):
    credential = {"cookie": "session=short", "jwt": "a-long-token-that-ends-in-tail"}
    good = [{"email": f"u{n}@example.com", "provider_id": "Acme", "credential": credential} for n in range(3)]
    outcome = data_of(me.call("POST", "/v1/accounts/import", {"accounts": good}), "Accounts imported successfully")
    assert (outcome["imported"], outcome["failed"]) == (3, 0)
    bad = [{"provider_id": "nobody"}, {"credential": {}}, {"credential": "a\r\nb"}, {"email": None}]
    more = [good[0] | change for change in [{"email": "U0@example.com"}, {"provider_id": "plain"}, *bad]]
    outcome = me.call("POST", "/v1/accounts/import", more)["data"]
    assert (outcome["imported"], outcome["skipped"], outcome["failed"]) == (1, 1, 4)
    assert "accounts[2].provider_id" in outcome["errors"][0]
    page = me.get("/v1/accounts", page=2, limit=2, provider_id="ACME")
    assert page["meta"].items() >= {"page": 2, "limit": 2, "total": 3}.items()
    [account] = data_of(page, "Accounts retrieved successfully")
    assert account.keys() == {"id", "email", "provider_id", "credential", "created_at"}
    assert (account["email"], account["credential"]) == ("u2@example.com", {"jwt": "****tail", "cookie": "****"})
    assert me.get("/v1/accounts", sort_by="email", order="desc")["data"][0] == account
    data_of(me.call("DELETE", f"/v1/accounts/{account['id']}"), "Account deleted successfully")
    assert me.get("/v1/accounts", email="u2")["data"] == []
    added = [me.http.post("/v1/accounts", json=good[2]) for _ in range(2)]
    assert [(reply.status_code, reply.json()["success"]) for reply in added] == [(201, True), (200, False)]
    sealed = me.stack.sql("SELECT sealed_credential FROM provider_accounts")
    assert not any(b"a-long-token" in row["sealed_credential"] for row in sealed)


@pytest.mark.parametrize(
    ("credential", "authorization", "cookie"),
    [
        ({"api_key": "mine"}, "Bearer mine", None),
        ({"jwt": "token", "cookie": "s=1"}, "Bearer token", "s=1"),
        ("bare==", "Bearer bare==", None),
        ("s=1; t=2", None, "s=1; t=2"),
        (json.dumps({"cookie": "s=1"}), None, "s=1"),
    ],
)
def test_the_accounts_credential_goes_upstream_and_never_the_operators(me, provider, credential, authorization, cookie):
    me.send(me.account(credential), "Hello").raise_for_status()
    assert (provider.seen[0].headers.get("Authorization"), provider.seen[0].headers.get("Cookie")) == (
        authorization,
        cookie,
    )


def test_a_whole_answer_is_stored_among_the_chats(me):
    account = me.account()
    reply = me.send(account, "About otters").json()
    conversation = reply["metadata"]["conversationId"]
    assert (reply["success"], reply["message"]) == (True, {"role": "assistant", "content": "Hello there!"})
    assert reply["metadata"]["model"] == "fast"
    me.send(account, "Newer")
    listed = data_of(
        me.get(f"/v1/accounts/{account}/conversations", limit=1, page=2), "Conversations retrieved successfully"
    )
    assert listed["account"] == {"id": account, "email": "me@example.com", "provider_id": "acme"}
    [summary] = listed["conversations"]
    assert summary.pop("created_at") <= summary.pop("updated_at")
    assert summary == {"id": conversation, "title": "About otters", "message_count": 2}
    messages = stored(me, account, conversation)
    assert [(m["role"], m["content"]) for m in messages] == [("user", "About otters"), ("assistant", "Hello there!")]
    assert messages[0].keys() == {"id", "role", "content", "created_at"}
    me.call("DELETE", f"/v1/accounts/{account}")
    assert [f"conv_{chat}" for chat in me.finds("otter")] == [conversation]


@pytest.mark.parametrize("headers", [{}, {"X-Resumable": "true"}])
def test_a_stream(me, provider, headers):
    provider.script = openai_answer(["Fo", "ur"], reasoning=["2+2"])
    account = me.account()
    body = {"model": "fast", "messages": [{"role": "user", "content": "Sum?"}], "ref_file_ids": [], "search": False}
    reply = me.http.post(f"/v1/chat/accounts/{account}/messages", json=body, headers=headers)
    *events, last, done = sse_data(reply.text)
    assert (events, done) == ([{"thinking": "2+2"}, {"content": "Fo"}, {"content": "ur"}], "[DONE]")
    wait_until(lambda: me.get("/api/chats"))
    assert contents(stored(me, account, last["meta"]["conversationId"])) == ["Sum?", "Four"]


def test_a_conversation_goes_on_with_or_without_its_history(me, provider):
    account, hello = me.account(), "Hello there!"
    conversation = conversation_of(me.send(account, "One"))
    for sent, upstream in [
        (["One"], ["One", hello, "One"]),
        (["One", hello, "One", hello, "Three"], ["One", hello, "One", hello, "Three"]),
        (["Three", hello, "Four"], ["Three", hello, "Four"]),
    ]:
        assert conversation_of(me.send(account, *sent, conversationId=conversation)) == conversation
        assert contents(provider.seen[-1].body["messages"]) == upstream
    assert contents(stored(me, account, conversation)) == ["One", hello, "One", hello, "Three", hello, "Four", hello]


def test_a_failed_answer_is_an_error_and_stores_nothing(me, provider):
    account = me.account()
    provider.script = error_reply(400, "No.")
    refused = me.send(account, "Hello", stream=True)
    assert (refused.status_code, refused.json()["success"]) == (400, False)
    provider.script = raw_stream(sse(chunk({"content": "Half"})))
    first, *_, last = sse_data(me.send(account, "Hello", stream=True).text)
    assert (first, list(last)) == ({"content": "Half"}, ["error"])
    for contents_sent, fields, status in [
        (["Hello"], {"model": "dear"}, 400),
        (["Hello"], {"model": "nothing"}, 404),
        (["Hello", "Hi"], {}, 400),
        ([], {}, 400),
        (["Hello"], {"conversationId": "conv_none"}, 404),
    ]:
        assert me.send(account, *contents_sent, **fields).status_code == status
    assert me.get("/api/chats") == []


def test_conversations_that_start_together_get_ids_of_their_own(me, provider):
    account, gate = me.account(), threading.Event()
    provider.script = openai_answer(gate=gate)
    with ThreadPoolExecutor(3) as senders:
        replies = [senders.submit(me.send, account, f"Question {n}") for n in range(3)]
        wait_until(lambda: len(provider.seen) == 3)
        me.chat()
        gate.set()
    for n, reply in enumerate(replies):
        assert contents(stored(me, account, conversation_of(reply.result()))) == [f"Question {n}", "Hello there!"]


def test_the_apps_own_route_finds_the_account(me, provider):
    first, second = me.account("first"), me.account("second", "plain")
    base = {"messages": [{"role": "user", "content": "Hi"}], "stream": False, "conversationId": "", "modelId": "auto"}
    for fields, account in [
        ({}, first),
        ({"providerId": "Plain"}, second),
        ({"modelId": "dear"}, second),
        ({"accountId": second}, second),
    ]:
        assert me.call("POST", "/v1/chat/accounts/messages", base | fields)["metadata"]["accountId"] == account
    assert provider.seen[-1].headers["Authorization"] == "Bearer second"


def test_an_upload_reaches_the_model_in_this_turn_and_the_next(me, provider):
    account = me.account()
    reply = me.upload(b"The code is 4711.", path=f"/v1/chat/accounts/{account}/uploads")
    upload = data_of(reply, "File uploaded successfully")
    assert upload.items() >= {"filename": "notes.txt", "size": 17, "mime_type": "text/plain"}.items()
    assert upload["url"] == f"{me.stack.url}/uploads/{upload['file_id']}"
    assert (me.http.get(upload["url"]).text, me.stack.stranger.get(upload["url"]).status_code) == (
        "The code is 4711.",
        401,
    )
    conversation = conversation_of(me.send(account, "Read it", ref_file_ids=[upload["file_id"]]))
    me.send(account, "Again", conversationId=conversation).raise_for_status()
    assert [b"The code is 4711." in exchange.raw for exchange in provider.seen] == [True, True]


def test_a_signed_link_opens_one_file_until_it_expires(tmp_path, provider):
    with Stack(tmp_path, acme_config(provider) + "[files]\nlink_seconds = 3", "chat") as stack:
        me = Owner(stack)
        path = f"/v1/chat/accounts/{me.account()}/uploads"
        another, upload = (me.upload(path=path)["data"] for _ in range(2))
        link = upload["signed_url"]
        assert stack.stranger.get(link).text == "notes"
        moved = link.replace(upload["file_id"], another["file_id"])
        for wrong in (link.partition("?")[0], link[:-1] + "é", link.replace("expires=", "expires=9"), moved):
            assert stack.stranger.get(wrong).status_code == 403
        wait_until(lambda: "expired" in stack.stranger.get(link).text)
