"""Another user's id is 404 wherever one is taken, and the attempt changes nothing."""

import re

import pytest

from tests.storage.owner import part_for, text
from tests.teams.support import new_member, new_team

# Paths whose parameter names nothing that a user stores. Resumable streams have their own tests.
NOT_STORED = ("/admin/", "/v1/models/", "/v1/providers/", "/v1/streams/", "/uploads/signed/")
ELARA_MESSAGE = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}], "stream": False}


def belongings(user):
    project, account = user.project(), user.account()
    file = user.upload(path=f"/api/projects/{project}/files")
    saved = user.turn(files=[file])
    return {
        "project_id": project,
        "account_id": account,
        "chat_id": saved["newChatId"],
        "message_id": saved["userMessage"]["id"],
        "conversation_id": user.send(account, "Hi").json()["metadata"]["conversationId"],
        "object_name": file["objectName"],
        "part": part_for(file),
        "file_id": file["projectFileId"],
        "upload_id": user.upload(path=f"/v1/chat/accounts/{account}/uploads")["data"]["file_id"],
        "suggestion_id": user.call("POST", "/api/suggestions", {"title": "a", "prompt": "b"})["id"],
    }


def all_of(user):
    chats = [user.get(f"/api/chats/{chat['id']}") for chat in user.get("/api/chats")]
    projects = [user.get(f"/api/projects/{project['id']}") for project in user.get("/api/projects")]
    return chats, projects, user.get("/v1/accounts")["data"], user.get("/api/suggestions"), user.blobs()


@pytest.mark.parametrize("role", ["another user", "a member of another team", "their team's admin"])
def test_ids_in_paths(store, me, other, role):
    if role != "another user":
        team = new_team(store)
        store.admin.put(f"/admin/teams/{team}/members/{other.id}").raise_for_status()
        account = new_member(store, team, "admin") if "admin" in role else new_member(store, new_team(store))
        me.id, me.http = int(account.id), account.client
    mine, theirs = belongings(me), belongings(other)
    before = all_of(me), all_of(other)
    body = {"title": "Mine", "messageId": theirs["message_id"], "newParts": text("a"), "modelMessageParts": text("a")}
    tried = 0
    for path, operations in me.get("/openapi.json")["paths"].items():
        names = re.findall(r"\{(\w+)\}", path)
        if not names or not path.startswith(("/api/", "/v1/", "/uploads/")) or path.startswith(NOT_STORED):
            continue
        if path.startswith("/uploads/"):
            path, names = "/uploads/{upload_id}", ["upload_id"]
        if not set(names) <= theirs.keys():
            assert not path.startswith(("/api/chats", "/api/projects", "/api/files", "/v1/accounts", "/v1/chat/"))
            continue
        # All theirs, and then each one of theirs among my own.
        for ids in [theirs, *(mine | {name: theirs[name]} for name in names)]:
            for method, operation in operations.items():
                is_form = "multipart/form-data" in operation.get("requestBody", {}).get("content", {})
                content = {"files": {"file": ("a.txt", b"a")}} if is_form else {"json": body | ELARA_MESSAGE}
                reply = me.http.request(method, path.format(**ids), params={"fromPosition": 1}, **content)
                assert (reply.status_code, "no such route" in reply.text) == (404, False), (method, path)
                tried += 1
    assert tried >= 50
    assert (all_of(me), all_of(other)) == before


def test_ids_in_bodies(me, other, provider):
    mine, theirs = belongings(me), belongings(other)
    before = all_of(me), all_of(other), len(provider.seen)
    chat, send = f"/api/chats/{mine['chat_id']}", f"/v1/chat/accounts/{mine['account_id']}/messages"
    turn = {"userMessageParts": text("a"), "modelMessageParts": text("b")}
    in_turns = [
        {"chatSessionId": theirs["chat_id"]},
        {"projectId": theirs["project_id"]},
        {"chatSessionId": mine["chat_id"], "projectId": str(theirs["project_id"])},
        {"userMessageParts": [theirs["part"]]},
        {"chatSessionId": mine["chat_id"], "unsavedMessages": [{"role": "user", "parts": [theirs["part"]]}]},
    ]
    in_sends = [
        {"conversationId": theirs["conversation_id"]},
        {"conversationId": theirs["chat_id"]},
        {"ref_file_ids": [mine["upload_id"], theirs["upload_id"]]},
        {"ref_file_ids": [theirs["object_name"]]},
    ]
    for method, path, body in [
        *(("POST", f"/api/chats/persist-{what}", turn | ids) for what in ("turn", "user-message") for ids in in_turns),
        *(("POST", path, ELARA_MESSAGE | ids) for path in (send, "/v1/chat/accounts/messages") for ids in in_sends),
        ("POST", "/v1/chat/accounts/messages", ELARA_MESSAGE | {"accountId": theirs["account_id"]}),
        ("POST", "/api/chats/persist-turn", turn | {"modelMessageParts": [theirs["part"]]}),
        ("POST", "/api/chats/duplicate", {"chatId": theirs["chat_id"]}),
        ("POST", f"{chat}/append-model-message", {"modelMessageParts": [theirs["part"]]}),
        ("PATCH", chat, {"title": "Moved", "projectId": theirs["project_id"]}),
        ("PATCH", f"{chat}/messages", {"messageId": theirs["message_id"], "newParts": text("a")}),
        ("PATCH", f"{chat}/messages", {"messageId": mine["message_id"], "newParts": [theirs["part"]]}),
        ("PATCH", "/api/suggestions", {"orderedIds": [theirs["suggestion_id"]]}),
        ("DELETE", "/api/suggestions", {"id": theirs["suggestion_id"]}),
        ("POST", "/api/chat", {"messageParts": text("a"), "chatSessionId": theirs["chat_id"]}),
        ("POST", "/api/chat", {"messageParts": text("a"), "projectId": theirs["project_id"]}),
    ]:
        reply = me.http.request(method, path, json=body)
        assert (reply.status_code, "no such route" in reply.text) == (404, False), (path, body, reply.text)
    assert (all_of(me), all_of(other), len(provider.seen)) == before
