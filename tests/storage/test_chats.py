"""QuantaGem's chats, messages, projects and settings."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.storage.owner import text

TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z")
AWKWARD = "nul\0here \uffff0 👩‍👩‍👧 שָׁלוֹם مرحبا \u202e'\"\\%_"
OPTIONS = {"modelName": "large", "projectId": None, "thinkingBudget": 1000, "systemPrompt": "Be brief."}


def message(saved, position, role, words, thought=None):
    assert isinstance(saved["id"], int)
    fields = {"position": position, "role": role, "parts": text(words), "sources": [], "thoughtSummary": thought}
    return {"id": saved["id"], **fields}


def test_a_turn_starts_a_chat_that_can_be_listed_and_opened(me):
    saved = me.turn("Why?", "Because.", modelThoughtSummary="Hm.", modelSources=[], **OPTIONS)
    chat, question, answer = saved["newChatId"], saved["userMessage"], saved["modelMessage"]
    assert question == message(question, 1, "user", "Why?")
    assert answer == message(answer, 2, "model", "Because.", "Hm.")
    [listed] = me.get("/api/chats")
    options = {"lastModel": "large", "systemPrompt": "Be brief.", "projectId": None, "thinkingBudget": 1000}
    assert listed.items() >= {"id": chat, "title": "Why?", **options}.items()
    assert TIME.fullmatch(listed["updatedAt"])
    assert me.get(f"/api/chats/{chat}") == listed | {"messages": [question, answer]}
    assert me.get(f"/api/chats/{chat}/messages") == [question, answer]


def test_a_question_and_its_answer_can_be_saved_apart(me):
    saved = me.call("POST", "/api/chats/persist-user-message", {"userMessageParts": text("Well?"), **OPTIONS})
    chat = saved["newChatId"]
    assert saved.pop("unsavedMessagesMap") == []
    assert saved == {"newChatId": chat, "userMessage": message(saved["userMessage"], 1, "user", "Well?")}
    sources = [{"title": "A page", "uri": "https://example.com/"}]
    body = {"modelMessageParts": text("Yes."), "modelThoughtSummary": None, "modelSources": sources}
    assert me.call("POST", f"/api/chats/{chat}/append-model-message", body)["success"] is True
    assert me.get(f"/api/chats/{chat}/messages")[1].items() >= {"position": 2, "sources": sources}.items()


def test_unsaved_messages_come_before_the_turn(me):
    unsaved = [{"role": "user", "parts": text("First")}, {"role": "model", "parts": text("Second")}]
    chat = me.get(f"/api/chats/{me.chat('Third', 'Fourth', unsavedMessages=unsaved, totalTokens=7, topP=0.5)}")
    assert [m["parts"][0]["text"] for m in chat["messages"]] == ["First", "Second", "Third", "Fourth"]
    assert (chat["title"], chat["totalTokens"], chat["topP"]) == ("First", 7, 0.5)


@pytest.mark.parametrize(("question", "title"), [("One\ntwo", "One"), ("é" * 60, "é" * 50), (" \n", "New Chat")])
def test_the_title_is_the_start_of_the_first_line(me, question, title):
    assert me.get(f"/api/chats/{me.chat(question)}")["title"] == title


def test_a_new_message_moves_its_chat_to_the_top(me):
    first, second = me.chat(modelName="small"), me.chat()
    assert [chat["id"] for chat in me.get("/api/chats")] == [second, first]
    me.turn(chat=str(first), modelName="large")
    assert [(chat["id"], chat["lastModel"]) for chat in me.get("/api/chats")] == [(first, "large"), (second, "")]


def test_an_update_changes_only_what_it_names(me):
    project = me.project()
    path = f"/api/chats/{me.chat(**OPTIONS)}"
    changes = {"title": "New", "lastModel": "small", "systemPrompt": "Sing.", "thinkingBudget": -1, "isStarred": True}
    assert me.call("PATCH", path, changes).items() >= changes.items()
    assert me.call("PATCH", path, {"projectId": str(project)}).items() >= {**changes, "projectId": project}.items()
    assert me.call("PATCH", path, {"projectId": None, "systemPrompt": None})["projectId"] is None
    assert me.call("PATCH", f"{path}/pin") == {"ok": True, "pinnedAt": None}
    assert me.get(path).items() >= {"title": "New", "systemPrompt": "", "isStarred": False}.items()
    assert TIME.fullmatch(me.call("PATCH", f"{path}/pin")["pinnedAt"])


def test_editing_and_trying_again(me):
    saved = me.turn("Old")
    chat = saved["newChatId"]
    path = f"/api/chats/{chat}/messages"
    me.turn(chat=chat)
    edit = {"messageId": str(saved["userMessage"]["id"]), "newParts": text("New")}
    assert me.call("PATCH", path, edit) == {"ok": True}
    assert me.call("DELETE", f"{path}?fromPosition=2") == {"ok": True, "message": "Messages from position 2 deleted."}
    me.call("POST", f"/api/chats/{chat}/append-model-message", {"modelMessageParts": text("Again")})
    assert [(m["position"], m["parts"]) for m in me.get(path)] == [(1, text("New")), (2, text("Again"))]
    assert me.http.patch(f"/api/chats/{me.chat()}/messages", json=edit).status_code == 404


def test_a_duplicate_lives_its_own_life(me):
    project = me.project()
    chat = me.chat("Plan", **OPTIONS | {"projectId": project})
    copy = me.call("POST", "/api/chats/duplicate", {"chatId": chat})
    assert copy.items() >= {"title": "Plan (copy)", "projectId": project, "thinkingBudget": 1000}.items()
    done = me.call("DELETE", f"/api/chats/{chat}")
    assert done == {"ok": True, "message": "Chat session and associated files (if any) deleted."}
    assert me.http.get(f"/api/chats/{chat}").status_code == 404
    assert [m["parts"] for m in me.get(f"/api/chats/{copy['id']}/messages")] == [text("Plan"), text("Hi there!")]


def test_deleting_all_chats_spares_projects_and_other_users(me, other):
    theirs, kept = other.chat(), me.chat(projectId=me.project())
    for _ in range(22):
        me.chat()
    done = me.call("DELETE", "/api/chats")
    assert done == {"ok": True, "message": "All global chat sessions and associated files deleted for user."}
    assert [[chat["id"] for chat in user.get("/api/chats")] for user in (me, other)] == [[kept], [theirs]]


def test_fifty_writers_leave_no_gap_and_no_twin(me):
    chat = me.chat()
    with ThreadPoolExecutor(50) as writers:
        saved = list(writers.map(lambda n: me.turn(f"q{n}", f"a{n}", chat=chat), range(50)))
    assert [m["position"] for m in me.get(f"/api/chats/{chat}/messages")] == list(range(1, 103))
    assert {turn["modelMessage"]["position"] - turn["userMessage"]["position"] for turn in saved} == {1}


def test_awkward_text_comes_back_as_it_went_in(me):
    project = me.project(AWKWARD, description=AWKWARD, systemPrompt=AWKWARD)
    fields = {"modelThoughtSummary": AWKWARD, "modelSources": [{"title": AWKWARD}], "systemPrompt": AWKWARD}
    chat = me.get(f"/api/chats/{me.chat(AWKWARD, AWKWARD, modelName=AWKWARD, **fields)}")
    question, answer = chat["messages"]
    me.call("POST", "/api/settings", {"systemPrompt": AWKWARD, "ttsVoice": AWKWARD})
    assert {
        *(chat[name] for name in ("title", "lastModel", "systemPrompt")),
        *(question["parts"][0]["text"], answer["thoughtSummary"], answer["sources"][0]["title"]),
        *(me.get(f"/api/projects/{project}")[name] for name in ("title", "description", "systemPrompt")),
        *(me.get("/api/settings")[name] for name in ("system_prompt", "tts_voice")),
    } == {AWKWARD}


def test_bad_input_names_its_field_and_stores_nothing(me):
    chat = me.chat()
    turn = {"userMessageParts": text("a"), "modelMessageParts": text("b")}
    for method, path, body, named in [
        ("POST", "/persist-turn", {"userMessageParts": text("a")}, "modelMessageParts"),
        ("POST", "/persist-turn", turn | {"userMessageParts": []}, "userMessageParts"),
        ("POST", "/persist-turn", turn | {"modelMessageParts": [{"type": "song"}]}, "modelMessageParts[0].type"),
        ("POST", "/persist-turn", turn | {"thinkingBudget": 2**40}, "thinkingBudget"),
        ("POST", f"/{chat}/append-model-message", {"modelMessageParts": []}, "modelMessageParts"),
        ("POST", "/duplicate", {}, "chatId"),
        ("PATCH", f"/{chat}", {}, "nothing to update"),
        ("PATCH", f"/{chat}", {"title": " "}, "title"),
        ("DELETE", f"/{chat}/messages", None, "fromPosition"),
        ("DELETE", f"/{chat}/messages?fromPosition=last", None, "fromPosition"),
    ]:
        reply = me.http.request(method, f"/api/chats{path}", json=body)
        assert (reply.status_code, named in reply.json()["error"]) == (400, True), reply.text
    for impossible in ("x", "-1", "9" * 30, 10**30, "١", "1\0"):
        assert me.http.post("/api/chats/duplicate", json={"chatId": impossible}).status_code == 404
    assert (len(me.get("/api/chats")), len(me.get(f"/api/chats/{chat}/messages"))) == (1, 2)


def test_a_project_from_start_to_end(me):
    created = me.call("POST", "/api/projects", {"title": "zebra"})
    assert created.items() >= {"title": "zebra", "systemPrompt": "", "isArchived": False, "description": None}.items()
    assert TIME.fullmatch(created["createdAt"]) and created["updatedAt"] == created["createdAt"]
    path = f"/api/projects/{created['id']}"
    changes = {"title": "apple", "systemPrompt": "Review.", "description": "Fruit", "isArchived": True}
    updated = me.call("PATCH", path, changes)
    assert updated == created | changes | {"updatedAt": updated["updatedAt"]}
    assert me.get(path) == updated | {"files": []}
    me.project("Banana")
    assert [project["title"] for project in me.get("/api/projects")] == ["apple", "Banana"]
    chat = me.chat(projectId=created["id"])
    assert me.call("DELETE", path) == {"ok": True, "message": "Project deleted successfully."}
    assert (me.http.get(path).status_code, me.get(f"/api/chats/{chat}")["projectId"]) == (404, None)


def test_settings_change_one_at_a_time(me, other):
    defaults = {"system_prompt": "", "tts_voice": "Sulafat", "tts_model": "gemini-2.5-flash-preview-tts"}
    saved = me.call("POST", "/api/settings", {"systemPrompt": "Rhyme.", "ttsVoice": "Charon", "ttsModel": "voice"})
    assert TIME.fullmatch(saved.pop("updated_at")) and saved.pop("message") == "Settings updated successfully"
    assert saved == {"system_prompt": "Rhyme.", "tts_voice": "Charon", "tts_model": "voice"}
    me.call("POST", "/api/settings", {"ttsVoice": None})
    assert (me.get("/api/settings"), other.get("/api/settings")) == (saved | {"tts_voice": "Sulafat"}, defaults)


def test_saved_prompts_keep_their_order(me):
    a, b, c = (me.call("POST", "/api/suggestions", {"title": name, "prompt": "Go."})["id"] for name in "abc")
    me.call("PATCH", "/api/suggestions", {"orderedIds": [c, b, a]})
    me.call("DELETE", "/api/suggestions", {"id": b})
    assert [prompt["title"] for prompt in me.get("/api/suggestions")] == ["c", "a"]
