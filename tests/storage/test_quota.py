"""Each user's quota, and the disk's reserve."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from natterjack_store import disk_reserve
from tests.harness.provider import acme_config
from tests.harness.stack import Stack
from tests.storage.owner import STORES, Owner, StoreStack, text

LIMITED = """
[providers.painter]
kind = "openai"
base_url = "{url}/v1"
[models.brush]
task = "image"
routes = ["painter/brush"]
[files]
quota_megabytes = 1
chat_quota_megabytes = 1
"""
THIRD = 300_000


@pytest.fixture(scope="module", params=STORES)
def store(request, shared_provider, tmp_path_factory):
    config = LIMITED.format(url=shared_provider.url)
    with StoreStack(request, tmp_path_factory.mktemp("quota"), config, "image") as stack:
        yield stack


def upload(owner, size, path="/api/files/upload"):
    return owner.http.post(path, files={"file": ("a.bin", bytes(size))})


def test_uploads_at_once_stop_at_the_quota_and_deleting_makes_room(me, other):
    project = f"/api/projects/{me.project()}"
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: upload(me, THIRD, f"{project}/files"), range(6)))
    assert sorted(reply.is_success for reply in replies) == [False] * 3 + [True] * 3
    refused = upload(me, THIRD)
    assert (refused.status_code, "1 MB of files" in refused.text, len(me.blobs())) == (413, True, 3)
    assert upload(other, THIRD).is_success
    me.call("DELETE", project)
    assert upload(me, 3 * THIRD).is_success


def test_what_was_stored_before_counts(store, me):
    assert upload(me, 3 * THIRD).is_success
    me.chat(". " * 400_000)
    store.sql("DELETE FROM counters WHERE name LIKE 'stored:%' RETURNING name")
    assert upload(me, THIRD).status_code == 413
    assert me.http.post("/api/chats/duplicate", json={"chatId": me.get("/api/chats")[0]["id"]}).status_code == 413


def test_a_full_user_is_refused_before_a_picture_is_made(me, provider):
    assert upload(me, 2**20 - 5000).is_success
    reply = me.http.post("/v1/images/generations", json={"prompt": "A toad", "response_format": "url"})
    assert (reply.status_code, provider.seen) == (413, [])


def test_every_way_of_storing_text_meets_the_quota(me):
    small, large = me.chat(), me.chat(". " * 450_000)
    message, more = me.get(f"/api/chats/{small}")["messages"][0]["id"], ". " * 90_000
    for method, path, body in [
        ("POST", "/api/chats/persist-turn", {"userMessageParts": text(more), "modelMessageParts": text("Yes")}),
        ("POST", "/api/chats/duplicate", {"chatId": large}),
        ("PATCH", f"/api/chats/{small}/messages", {"messageId": message, "newParts": text(more)}),
        ("PATCH", f"/api/chats/{small}", {"systemPrompt": more}),
        ("POST", "/api/projects", {"title": "Work", "systemPrompt": more}),
    ]:
        reply = me.http.request(method, path, json=body)
        assert (path, reply.status_code, "1 MB of chats" in reply.text) == (path, 413, True)
    assert len(me.get("/api/chats")) == 2
    me.call("DELETE", f"/api/chats/{large}")
    me.chat(more)


def test_a_nearly_full_disk_takes_no_content_and_still_keeps_the_books(provider, tmp_path):
    reserve = f"[files]\nreserve_megabytes = {shutil.disk_usage(tmp_path).total >> 20}"
    with Stack(tmp_path, acme_config(provider) + reserve) as stack:
        me = Owner(stack)
        for reply in (upload(me, 10), me.http.post("/api/projects", json={"title": "Work"})):
            assert (reply.status_code, "MB free" in reply.text) == (507, True)
        me.call("POST", "/v1/chat/completions", {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]})
        stack.process.wait_for(lambda: stack.admin.get(f"/admin/users/{me.id}").json()["spent_eur"] > 0)
        assert not [path for path in (stack.data / "blobs").rglob("*") if path.is_file()]


@pytest.mark.parametrize(("total", "reserve"), [(100 << 30, 1 << 30), (500 << 20, 50 << 20)])
def test_the_usual_reserve_fits_the_disk(monkeypatch, tmp_path, total, reserve):
    usage = shutil.disk_usage(tmp_path)._replace(total=total, free=reserve + 10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    disk_reserve.keep_reserve(tmp_path, None, 10)
    with pytest.raises(Exception, match=f"keeps {reserve >> 20} MB free"):
        disk_reserve.keep_reserve(tmp_path, None, 11)


def test_a_full_user_can_still_switch_between_versions(me):
    chat = me.call("POST", "/console/answers", {"text": ". " * 300_000})
    first, path = chat["messages"][0]["id"], f"/console/chats/{chat['id']}"
    me.call("POST", "/console/answers", {"chat_id": chat["id"], "instead_of": first, "text": ". " * 200_000})
    assert me.http.post("/console/answers", json={"text": ". " * 50_000}).status_code == 413
    assert me.call("POST", f"{path}/show", {"message_id": first})["messages"][0]["id"] == first
