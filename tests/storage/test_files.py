"""Uploads, downloads, and how long a file lives."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

import pytest

from natterjack_runtime.settings import Settings, StartError
from natterjack_store.blobs import open_blobs
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer, error_reply
from tests.harness.stack import Stack
from tests.storage.owner import STORES, Owner, StoreStack, part_for, text

FORM = {"Content-Type": "multipart/form-data; boundary=edge"}
FILE_START = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'


def test_an_upload_and_its_download(me):
    upload = me.upload(b"picture", "a b.png", "image/png")
    assert upload.pop("objectName").endswith("_a_b.png")
    fields = {"fileName": "a b.png", "mimeType": "image/png", "size": 7}
    assert upload == {"type": "file", "success": True, "message": "File uploaded successfully", **fields}
    upload = me.upload(b"picture", "b.png", "application/octet-stream")
    reply = me.download(upload)
    assert (reply.content, reply.headers["content-type"]) == (b"picture", "image/png")
    assert reply.headers["content-disposition"].startswith("inline")
    assert me.download(upload, **{"If-None-Match": reply.headers["etag"]}).status_code == 304
    assert me.http.head(reply.url).headers["content-length"] == "7"
    assert me.download(me.upload(b"")).content == b""


def test_a_projects_files(me):
    path = f"/api/projects/{me.project()}"
    upload = me.upload(b"spec", "spec.txt", path=f"{path}/files")
    message = "File uploaded and associated with project successfully"
    assert upload.items() >= {"type": "file", "success": True, "message": message, "isProjectFile": True}.items()
    listed = {"id": upload["projectFileId"], "objectName": upload["objectName"], "fileName": "spec.txt"}
    assert me.get(f"{path}/files") == me.get(path)["files"] == [listed | {"mimeType": "text/plain", "size": 4}]
    assert me.http.get(f"{path}/files/{listed['id']}").content == b"spec"
    assert me.http.get(f"/api/projects/{me.project()}/files/{listed['id']}").status_code == 404
    done = me.call("DELETE", f"{path}/files/{listed['id']}")
    assert done == {"ok": True, "message": "Project file and associated object deleted successfully."}
    assert (me.download(upload).status_code, me.get(f"{path}/files"), me.blobs()) == (404, [], set())


def test_any_name_is_kept_and_stays_a_name(me):
    for name in ["résumé 履歴書 😀.txt", "שלום.txt", "../../up.txt", "a?b#c%20;d.txt", "..", "x" * 250]:
        upload = me.upload(name.encode(), name)
        reply = me.download(upload)
        assert (upload["fileName"], reply.text) == (name, name)
        assert unquote(reply.headers["content-disposition"].partition("filename*=UTF-8''")[2]) == name


def test_a_name_may_come_percent_encoded(me):
    body = FILE_START.replace(b'"a.bin"', b"\"_.txt\"; filename*=utf-8''%C3%A9.txt") + b"data\r\n--edge--"
    assert me.call("POST", "/api/files/upload", content=body, headers=FORM)["fileName"] == "é.txt"


def test_ranges(me):
    upload = me.upload(b"0123456789")
    for wanted, status, content_range, body in [
        ("bytes=2-4", 206, "bytes 2-4/10", b"234"),
        ("bytes=0-0", 206, "bytes 0-0/10", b"0"),
        ("bytes=7-", 206, "bytes 7-9/10", b"789"),
        ("bytes=-3", 206, "bytes 7-9/10", b"789"),
        ("bytes=8-99", 206, "bytes 8-9/10", b"89"),
        ("bytes=-99", 206, "bytes 0-9/10", b"0123456789"),
        *((ignored, 200, None, b"0123456789") for ignored in ("bytes=4-2", "bytes=0-1,4-5", "lines=1-2", "bytes=-")),
    ]:
        reply = me.download(upload, Range=wanted)
        assert (reply.status_code, reply.headers.get("content-range"), reply.content) == (status, content_range, body)
    for outside in ("bytes=10-", "bytes=-0"):
        reply = me.download(upload, Range=outside)
        assert (reply.status_code, reply.headers["content-range"]) == (416, "bytes */10")
    assert me.download(upload, Range="bytes=2-4", **{"If-Range": '"another"'}).status_code == 200


def test_pages_and_scripts_are_never_run(me):
    for claimed in ("text/html", "image/svg+xml", "application/xhtml+xml", "TEXT/XML; a=b", "text/javascript", "?"):
        headers = me.download(me.upload(b"<script>alert(1)</script>", "page.html", claimed)).headers
        assert headers["content-disposition"].startswith("attachment")
        assert headers["content-security-policy"].startswith("sandbox;")
        assert (headers["x-content-type-options"], "script" in headers["content-type"]) == ("nosniff", False)


def test_fifty_megabytes_pass_through_without_being_held(me):
    data = random.Random(1).randbytes(50 << 20)
    gateway = me.stack.child("gateway")
    before = gateway.memory_info().rss
    upload = me.upload(data, "big.bin")
    with me.http.stream("GET", f"/api/files/{upload['objectName']}") as reply:
        pieces = reply.iter_bytes()
        first = next(pieces)
        assert gateway.memory_info().rss - before < 45 << 20
        assert first + b"".join(pieces) == data
    assert me.download(upload, Range="bytes=5242878-5242881").content == data[5242878:5242882]
    refused = me.http.post("/api/files/upload", files={"file": ("big.bin", data + b"!")})
    assert (refused.status_code, refused.json()["error"]) == (413, "The file is larger than 50 MB.")
    wait_until(lambda: len(me.blobs()) == 1)


def test_a_broken_form_stores_nothing(me):
    whole = FILE_START + b"data\r\n"
    for body in (FILE_START + b"cut sho", whole + whole + b"--edge--", b"--edge--", FILE_START + bytes(6 << 20)):
        assert me.http.post("/api/files/upload", content=body, headers=FORM).status_code == 400
    assert me.http.post("/api/files/upload", json={"file": "a"}).status_code == 400
    wait_until(lambda: not me.blobs())


def test_a_file_goes_with_its_last_user(me):
    project = me.project()
    shared, unused, in_project = me.upload(), me.upload(), me.upload(path=f"/api/projects/{project}/files")
    chat = me.chat(files=[shared, shared, in_project])
    copy = me.call("POST", "/api/chats/duplicate", {"chatId": chat})["id"]

    def statuses():
        return [me.download(upload).status_code for upload in (shared, unused, in_project)]

    me.call("DELETE", f"/api/chats/{chat}")
    assert statuses() == [200, 200, 200]
    me.call("DELETE", f"/api/chats/{copy}")
    assert statuses() == [404, 200, 200]
    me.chat(files=[in_project])
    me.call("DELETE", f"/api/projects/{project}")
    assert statuses() == [404, 200, 200]
    me.call("DELETE", "/api/chats")
    assert (statuses(), len(me.blobs())) == ([404, 200, 404], 1)


def test_an_edit_frees_only_the_files_that_it_removes(me):
    kept, removed, in_project = me.upload(), me.upload(), me.upload(path=f"/api/projects/{me.project()}/files")
    saved = me.turn(files=[kept, removed, in_project])
    path, parts = f"/api/chats/{saved['newChatId']}/messages", [*text("Less"), part_for(kept)]
    me.call("PATCH", path, {"messageId": saved["userMessage"]["id"], "newParts": parts})
    assert me.get(path)[0]["parts"] == parts
    assert [me.download(upload).status_code for upload in (kept, removed, in_project)] == [200, 404, 200]
    me.call("DELETE", f"{path}?fromPosition=1")
    assert (me.download(kept).status_code, len(me.blobs())) == (404, 1)


def test_a_file_that_is_attached_as_its_chat_is_deleted_is_kept_or_refused(me):
    with ThreadPoolExecutor(2) as both:
        for _ in range(10):
            upload = me.upload()
            deleting = both.submit(me.http.delete, f"/api/chats/{me.chat(files=[upload])}")
            saving = me.http.post("/api/chats/persist-user-message", json={"userMessageParts": [part_for(upload)]})
            assert deleting.result().status_code == 200
            assert (saving.status_code, me.download(upload).status_code) in [(200, 200), (404, 404)]


def test_deleting_a_user_removes_all_that_they_stored(me, other):
    me.chat("Aardvark", files=[me.upload()], projectId=me.project())
    me.send(me.account(), "Hello")
    theirs = other.upload()
    me.stack.admin.delete(f"/admin/users/{me.id}").raise_for_status()
    for table in ("chats", "projects", "files", "provider_accounts", "known_words"):
        assert me.stack.sql(f"SELECT * FROM {table} WHERE user_id = {me.id}") == []
    assert me.stack.sql(f"SELECT * FROM passages WHERE scope IN ('m{me.id}', 't{me.id}')") == []
    assert (me.blobs(), other.download(theirs).status_code) == (set(), 200)


@pytest.fixture(params=STORES)
def sweeping(request, tmp_path):
    config = "[files]\nsweep_seconds = 0.3\norphan_seconds = 4"
    with StoreStack(request, tmp_path, config, "search") as stack:
        yield stack


def test_a_crash_leaves_no_row_without_its_blob_and_orphans_are_swept(sweeping):
    me = Owner(sweeping)
    unused = me.upload()
    [kept] = me.blobs()
    expired = me.upload()["objectName"][:32]
    sweeping.sql(f"UPDATE files SET expires_at = '2020-01-01 00:00:00' WHERE token = '{expired}' RETURNING id")
    with socket.create_connection(("127.0.0.1", sweeping.port)) as connection:
        head = f"POST /api/files/upload HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {me.key}\r\n"
        head += f"Content-Type: {FORM['Content-Type']}\r\nContent-Length: {40 << 20}\r\n\r\n"
        connection.sendall(head.encode() + FILE_START + bytes(20 << 20))
        sweeping.child("gateway").kill()
    # What a crash between blob and row leaves, and what another database keeps in the same place.
    orphan, foreign = f"{kept[:-32]}{'0' * 32}", f"another/1/{'0' * 32}"
    sweeping.plant_blob(foreign)
    sweeping.plant_blob(orphan)
    wait_until(lambda: sweeping.blobs() == {kept, foreign}, 90)
    wait_until(sweeping.is_ready)
    assert (len(sweeping.sql("SELECT id FROM files")), me.download(unused).content) == (1, b"notes")


@pytest.mark.parametrize(
    ("wrong", "named"),
    [({"s3_secret_key": None}, "s3_secret_key"), ({"s3_url": "host:9"}, "s3_url"), ({"s3_bucket": "A"}, "s3_bucket")],
)
def test_a_wrong_s3_setting_is_named(wrong, named):
    settings = Settings(**{"s3_url": "http://127.0.0.1:9", "s3_access_key": "a", "s3_secret_key": "b"} | wrong)
    with pytest.raises(StartError, match=named):
        open_blobs(settings, "test")


def test_with_s3_down_only_files_fail(tmp_path):
    keys = {"NATTERJACK_S3_ACCESS_KEY": "a", "NATTERJACK_S3_SECRET_KEY": "b"}
    down = ScriptedServer(error_reply(503, "down"), error_reply(503, "down"))
    with down, Stack(tmp_path, workers="search", env=keys | {"NATTERJACK_S3_URL": down.url}) as stack:
        me = Owner(stack)
        reply = me.http.post("/api/files/upload", files={"file": ("a.txt", b"a")})
        assert (reply.status_code, "file store" in reply.json()["error"]) == (503, True)
        assert (stack.sql("SELECT id FROM files"), me.chat()) == ([], 1)
