"""Backup, restore and rekey as an operator uses them, judged by what users see afterwards."""

import random
import re

import pytest

from natterjack_store.identity import keys
from tests.deploy.installs import Install
from tests.harness.accounts import Account, log_in
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

TEXT = "Kröten wandern \0 nachts 🐸 שלום \uffff"
FILES = {"große kröte.bin": random.Random(1).randbytes(6 << 20), "note.txt": b"toads"}
QUESTION = [{"role": "user", "content": "Hi"}]
pytestmark = pytest.mark.timeout(400)


def running(install, provider):
    return Stack(install.folder, acme_config(provider), "chat,ledger,search", install.variables)


def save_turn(client, text):
    turn = {"userMessageParts": [{"type": "text", "text": text}], "modelMessageParts": [{"type": "text", "text": "Ja"}]}
    return client.post("/api/chats/persist-turn", json=turn).raise_for_status().json()["newChatId"]


def add_credential(client):
    account = {"email": "a@example.com", "provider_id": "acme", "credential": {"api_key": "the-users-own-key"}}
    return client.post("/v1/accounts", json=account).raise_for_status().json()["data"]["id"]


def credential_sent(client, account_id, provider):
    body = {"model": "fast", "messages": QUESTION, "stream": False}
    reply = client.post(f"/v1/chat/accounts/{account_id}/messages", json=body)
    return reply.is_success and provider.seen[-1].headers["Authorization"]


def test_an_embedded_install_moves_to_postgres_and_s3_and_back(tmp_path, postgres, s3, provider):
    laptop, home = Install(tmp_path / "laptop"), Install(tmp_path / "home")
    server = Install(tmp_path / "server", NATTERJACK_DATABASE_URL=postgres.new_database(), **s3.environment())
    archive = tmp_path / "backup.tar.gz"
    with running(laptop, provider) as stack:
        user, key = Account(stack), stack.new_key(budget_eur=5, models=["dear"])
        stack.openai(key["key"]).chat.completions.create(model="dear", messages=QUESTION)
        wait_until(lambda: stack.key_state(key)["spent_eur"] == 0.03)
        chat_id, account_id = save_turn(user.client, TEXT), add_credential(user.client)
        deleted_id = save_turn(user.client, "deleted")
        user.client.delete(f"/api/chats/{deleted_id}").raise_for_status()
        uploads = {name: user.client.post("/api/files/upload", files={"file": (name, FILES[name])}) for name in FILES}
        chat, spending = user.client.get(f"/api/chats/{chat_id}").json(), stack.key_state(key)
        made = laptop.run("backup", archive)
        assert re.match(rb"Backed up \d+ rows and 2 stored files.\n.*does not hold the secret key", made.stderr)
        assert archive.stat().st_mode & 0o777 == 0o600

    restored = server.run("restore", archive)
    assert (restored.returncode, restored.stderr) == (0, b"")
    assert server.rows() == laptop.rows()

    with running(server, provider) as stack:
        client = stack.client(user.token)
        assert log_in(stack, user.email).is_success
        assert client.get(f"/api/chats/{chat_id}").json() == chat
        assert stack.key_state(key) == spending
        for name, upload in uploads.items():
            assert client.get(f"/api/files/{upload.json()['objectName']}").content == FILES[name]
        for query in ("kröten", "wandren"):
            assert [found["chatId"] for found in client.get(f"/api/search?q={query}").json()["results"]] == [chat_id]
        assert save_turn(client, "new") == deleted_id + 1
        assert int(Account(stack).id) > key["user_id"] > int(user.id)
        assert credential_sent(client, account_id, provider) == "Bearer the-users-own-key"
        wait_until(lambda: len(server.rows()["usage_records"]) == 2)
        piped = server.run("backup", "-")

    assert home.run("restore", "-", input=piped.stdout).returncode == 0
    assert (home.rows(), home.blob_keys()) == (server.rows(), server.blob_keys())
    with running(home, provider) as stack:
        found = stack.client(user.token).get("/api/search?q=nachts").json()["results"]
        assert [result["chatId"] for result in found] == [chat_id]


def test_rotating_the_secret_key_loses_nothing(tmp_path, provider):
    install = Install(tmp_path, NATTERJACK_SECRET_KEY="")

    def printed_key(stack):
        return re.search(r"API key +(\S+)", stack.process.output)[1]

    with running(install, provider) as stack:
        old_key = printed_key(stack)
        chat_id, account_id = save_turn(stack.client(old_key), TEXT), add_credential(stack.client(old_key))
        (first,) = install.write(keys.list_keys)
        stack.admin.patch(f"/admin/keys/{first.id}", json={"rpm": 500}).raise_for_status()
    install.run("backup", tmp_path / "backup").check_returncode()
    elsewhere = Install(tmp_path / "elsewhere", NATTERJACK_SECRET_KEY="")
    assert b"made under another secret key" in elsewhere.run("restore", tmp_path / "backup").stderr
    assert not (tmp_path / "elsewhere/data/secret_key").exists()

    old_secret = (tmp_path / "data/secret_key").read_bytes()
    assert b"That is the current secret key" in install.run("rekey", "--old-key-file", "-", input=old_secret).stderr
    (tmp_path / "data/secret_key").unlink()
    before = install.rows()
    wrong = install.run("rekey", "--old-key-file", "-", input=b"a wrong key")
    assert (wrong.returncode, install.rows()) == (1, before)
    assert b"Neither key opens 1" in wrong.stderr
    for expected in (b"1 encrypted again, 0 already", b"0 encrypted again, 1 already"):
        done = install.run("rekey", "--old-key-file", "-", input=old_secret)
        assert expected in done.stdout and f"keys revoke {first.id}".encode() in done.stdout

    with running(install, provider) as stack:
        assert printed_key(stack) != old_key
        assert [key.rpm for key in install.write(keys.list_keys)] == [500, 500]
        for key in (old_key, printed_key(stack)):
            assert stack.client(key).get(f"/api/chats/{chat_id}").is_success
            assert credential_sent(stack.client(key), account_id, provider) == "Bearer the-users-own-key"
