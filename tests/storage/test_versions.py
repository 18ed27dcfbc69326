"""Versions of messages and answers that the server stores, through the console's routes."""

import json
import random
import threading

import pytest

from tests.harness.processes import wait_until
from tests.harness.provider import chunk, error_reply, openai_answer, raw_stream, sse


def start(me, chat=None, **fields):
    return me.call("POST", "/console/answers", {"chat_id": chat and chat["id"], **fields})


def reopen(me, chat):
    return me.get(f"/console/chats/{chat['id']}")


def ended(me, chat):
    lines = me.http.get(f"/console/answers/{last(chat)['id']}").text.splitlines()
    assert json.loads(lines[-1]) == {"ended": True}
    return reopen(me, chat)


def ask(me, chat=None, **fields):
    after = {} if chat is None or "instead_of" in fields else {"after": last(chat)["id"]}
    return ended(me, start(me, chat, **after, **fields))


def show(me, chat, message):
    return me.call("POST", f"/console/chats/{chat['id']}/show", {"message_id": message["id"]})


def last(chat):
    return chat["messages"][-1]


def texts(chat):
    return [message["parts"][-1]["text"] for message in chat["messages"]]


def everything(me, chat):
    return me.get(f"/console/chats/{chat['id']}/export")


@pytest.fixture
def gate(provider):
    """The model writes "One", and the rest once this is set."""
    gate = threading.Event()
    provider.script = openai_answer(["One", " two"], gate=gate)
    yield gate
    gate.set()


def read_first_word(me, chat):
    with me.http.stream("GET", f"/console/answers/{last(chat)['id']}") as reply:
        assert json.loads(next(reply.iter_lines())) == {"text": "One"}


def test_whatever_a_stale_client_edits_or_shows_every_message_keeps_its_place(me, provider):
    seeded, chat = random.Random(19), ask(me, text="q")
    known = {}
    for step in range(25):
        known |= {message["id"]: message for message in chat["messages"]}
        target = seeded.choice(list(known.values()))
        provider.script = openai_answer([f"a{step}"])
        match seeded.choice(["send", "replace", "show"]):
            case "send":
                chat = ask(me, chat, text=f"q{step}")
            case "replace":
                chat = ask(me, chat, instead_of=target["id"], text=f"q{step}" if target["role"] == "user" else "")
                assert target["id"] in chat["messages"][-2 if target["role"] == "user" else -1]["versions"]
                assert [message["content"] for message in provider.seen[-1].body["messages"]] == texts(chat)[:-1]
            case "show":
                chat = show(me, chat, target)
                assert target["id"] in [message["id"] for message in chat["messages"]]
        stored = {message["id"]: message for message in everything(me, chat)["messages"]}
        for fields in ("parts", "parent_id", "outcome", "created_at"):
            assert {each: stored[each][fields] for each in known} == {each: known[each][fields] for each in known}
        for_quantagem = me.get(f"/api/chats/{chat['id']}/messages")
        assert [(m["position"], m["id"]) for m in for_quantagem] == list(
            enumerate((m["id"] for m in chat["messages"]), 1)
        )


def test_a_version_comes_back_with_what_last_followed_it_its_files_and_its_search_results(me):
    file = me.upload()
    chat = reopen(me, {"id": me.chat("natterjack", files=[file])})
    first = chat["messages"][0]
    older_answer = last(chat)
    ask(me, chat, instead_of=older_answer["id"])
    before = ask(me, show(me, chat, older_answer), text="more")
    ask(me, chat, instead_of=first["id"], text="edited")
    me.call("DELETE", f"/api/chats/{me.chat(files=[file])}")
    assert me.download(file).content == b"notes" and me.finds("more") == []
    after = show(me, chat, first)
    assert [m["id"] for m in after["messages"]] == [m["id"] for m in before["messages"]]
    assert me.finds("more") == [chat["id"]]


@pytest.mark.parametrize("path", ["", "/messages?fromPosition=2"])
def test_deleting_takes_the_versions_that_followed_and_their_files(me, store, path):
    chat = ask(me, ask(me, text="one"), text="two", files=[me.upload()["objectName"]])
    ask(me, chat, instead_of=chat["messages"][2]["id"], text="three")
    assert len(me.blobs()) == 1
    assert me.http.delete(f"/api/chats/{chat['id']}{path}").is_success
    assert me.blobs() == set()
    for table in ("hidden_messages", "answers"):
        assert store.sql(f"SELECT * FROM {table} WHERE chat_id = {chat['id']}") == []


def test_an_answer_that_is_hidden_meanwhile_is_still_stored(me, provider, gate):
    chat = start(me, text="Count")
    read_first_word(me, chat)
    too_soon = me.http.post("/console/answers", json={"chat_id": chat["id"], "after": last(chat)["id"], "text": "a"})
    assert too_soon.status_code == 409
    provider.reset()
    ask(me, chat, instead_of=chat["messages"][0]["id"], text="Greet")
    gate.set()
    wait_until(lambda: "One two" in texts(everything(me, chat)), 30)
    assert texts(reopen(me, chat)) == ["Greet", "Hello there!"]
    assert last(show(me, chat, last(chat)))["outcome"]["state"] == "whole"


@pytest.mark.parametrize(
    ("script", "words", "state", "reason"),
    [
        (raw_stream(sse(chunk({"content": "A\0"}, "length")), sse("[DONE]")), "A\0", "cut", "token limit"),
        (raw_stream(sse(chunk({"content": "Half"}))), "Half", "broken", "acme"),
        (error_reply(400, "Not today."), "", "broken", "Not today."),
    ],
    ids=["cut", "broken", "refused"],
)
def test_an_answer_keeps_how_it_ended_and_so_does_its_copy(me, provider, script, words, state, reason):
    provider.script = script
    chat = ask(me, text="Hi")
    outcome = last(chat)["outcome"]
    assert (texts(chat), outcome["state"], reason in outcome["reason"]) == (["Hi", words], state, True)
    assert last(reopen(me, me.call("POST", "/api/chats/duplicate", {"chatId": chat["id"]})))["outcome"] == outcome


def test_a_file_too_many_is_left_out_with_a_stored_warning(me, provider):
    project = me.project()
    me.upload(b"shared", path=f"/api/projects/{project}/files")
    files = [me.upload(b"own", "own.txt")["objectName"]] * 100
    chat = ask(me, text="Hi", files=files, options={"project_id": project})
    [warning] = last(chat)["outcome"]["warnings"]
    assert "'own.txt' was left out" in warning and b"shared" in provider.seen[0].raw


def test_deleting_a_chat_stops_its_answer(me, provider, gate):
    chat = start(me, text="Count")
    read_first_word(me, chat)
    me.call("DELETE", f"/api/chats/{chat['id']}")
    assert provider.seen[0].closed_early.wait(30)


def test_nothing_of_another_user_can_be_read_asked_shown_or_stopped(me, other, provider):
    mine, theirs = ask(me, text="Mine"), ask(other, text="Theirs")
    hidden = last(theirs)["id"]
    theirs = ask(other, theirs, instead_of=hidden)
    chat, shown = f"/console/chats/{theirs['id']}", last(theirs)["id"]
    file, project = other.upload()["objectName"], other.project()
    before = everything(me, mine), everything(other, theirs), len(provider.seen)
    for method, path, body in [
        ("GET", chat, None),
        ("GET", f"{chat}/export", None),
        ("PATCH", chat, {"title": "Mine"}),
        ("POST", f"{chat}/show", {"message_id": hidden}),
        ("GET", f"/console/answers/{shown}", None),
        ("POST", f"/console/answers/{shown}/stop", None),
        ("POST", "/console/answers", {"chat_id": theirs["id"], "after": shown, "text": "a"}),
        ("POST", "/console/answers", {"chat_id": theirs["id"], "instead_of": shown}),
        ("POST", "/console/answers", {"files": [file]}),
        ("POST", "/console/answers", {"text": "a", "options": {"project_id": project}}),
        ("PATCH", f"/console/chats/{mine['id']}", {"project_id": project}),
        *(
            ("POST", f"/console/chats/{mine['id']}/show", {"message_id": each})
            for each in (hidden, shown, "x", 2**63 - 1)
        ),
        *(("POST", "/console/answers", {"chat_id": mine["id"], "instead_of": each}) for each in (hidden, shown)),
    ]:
        reply = me.http.request(method, path, json=body)
        assert (reply.status_code, "no such route" in reply.text) == (404, False), (path, body, reply.text)
    assert (everything(me, mine), everything(other, theirs), len(provider.seen)) == before
    assert len(me.get("/api/chats")) == 1


def test_a_request_that_makes_no_sense_changes_nothing(me, provider):
    chat = ask(me, text="Hi")
    question, answer = (message["id"] for message in chat["messages"])
    for body in [
        {"text": " "},
        {"text": "a", "options": {"temperature": 3}},
        {"chat_id": chat["id"], "after": answer},
        {"chat_id": chat["id"], "instead_of": question},
        {"chat_id": chat["id"], "instead_of": answer, "text": "a"},
        {"chat_id": chat["id"], "after": answer, "text": "a", "options": {}},
    ]:
        assert me.http.post("/console/answers", json=body).status_code == 400, body
    assert everything(me, chat) == chat
