import json
import threading

import pytest
from playwright.sync_api import expect

from tests.console.browser import answered, ask, choose_model, drop, press, submit
from tests.harness.processes import wait_until
from tests.harness.provider import chunk, error_reply, json_reply, openai_answer, raw_stream, sse
from tests.storage.owner import text

HOSTILE = '<img src=x onerror="alert(1)">'


def stored(account):
    """The texts of the newest chat."""
    newest = account.client.get("/api/chats").json()[0]
    messages = account.client.get(f"/api/chats/{newest['id']}/messages").json()
    return ["".join(part.get("text", "") for part in message["parts"]) for message in messages]


@pytest.fixture
def gate(site):
    """The model writes "One", and the rest once this is set."""
    gate = threading.Event()
    site.model.script = openai_answer(["One", " two", " three"], gate=gate)
    yield gate
    gate.set()


def test_an_answer_shows_its_markdown_reasoning_and_cost_and_is_kept(site, user):
    pieces = ["**Bo", "ld**\n\n| a | b |\n|-", "--|--:|\n| 1 | 2 |\n\n``", "`python\nprint(1)\n```\n", HOSTILE]
    site.model.script = openai_answer(pieces, reasoning=["Let me see."], pause=0.02)
    page = user.open("chat")
    choose_model(page, "dear")
    page.get_by_label("Message").press_sequentially("Hi\n")
    answered(page, HOSTILE)
    assert site.model.seen[0].body["model"] == "model-b"

    page.reload()
    answer = answered(page, HOSTILE)
    expect(answer.locator("strong, td, pre")).to_have_text(["Bold", "1", "2", "print(1)"])
    expect(answer.locator(".receipt")).to_contain_text("dear · 10 in, 6 out")
    expect(answer.locator(".receipt")).to_contain_text("tokens/s · €0.06")
    expect(page.locator(".totals")).to_have_text("16 tokens · €0.06")
    expect(answer.get_by_text("Let me see.")).to_be_hidden()
    answer.get_by_text("Reasoning").click()
    expect(answer.get_by_text("Let me see.")).to_be_visible()
    assert "Bold" not in str(user.context.storage_state())


def test_a_reload_and_a_second_tab_pick_the_answer_up_and_save_it_once(site, user, account, gate):
    page = user.open("chat")
    ask(page, "Count")
    expect(page.locator(".answer")).to_contain_text("One")
    page.reload()
    second = user.context.new_page()
    second.goto(page.url)
    for tab in (page, second):
        expect(tab.locator(".answer[aria-busy] > .prose")).to_have_text("One")
    gate.set()
    for tab in (page, second):
        expect(answered(tab, "three").locator("> .prose")).to_have_text("One two three")
    assert stored(account) == ["Count", "One two three"]
    assert len(site.model.seen) == 1


def test_an_answer_is_stored_with_no_browser_and_another_device_reads_along(site, visit, user, account, gate):
    page = user.open("chat")
    ask(page, "Count")
    expect(page.locator(".answer")).to_contain_text("One")
    view = page.url.partition("#/")[2]
    page.close()
    phone = visit().sign_in(account.token).open(view)
    expect(phone.locator(".answer[aria-busy] > .prose")).to_have_text("One")
    phone.goto("about:blank")
    gate.set()
    wait_until(lambda: stored(account) == ["Count", "One two three"], 30)
    phone.go_back()
    expect(answered(phone, "three").locator(".receipt")).to_contain_text("fast · 10 in, 3 out")


def test_an_answer_goes_on_after_its_gateway_dies(site, user, account, gate):
    page = user.open("chat")
    ask(page, "Count")
    expect(page.locator(".answer")).to_contain_text("One")
    expect(page.get_by_role("link", name="Count")).to_be_visible()
    site.stack.child("gateway").kill()
    gate.set()
    answered(page, "three")
    assert stored(account) == ["Count", "One two three"]
    user.problems[:] = [problem for problem in user.problems if "net::" not in problem]
    wait_until(site.stack.is_ready, 60)


def test_stop_regenerate_and_edit(site, user, account, gate):
    page = user.open("chat")
    ask(page, "Count")
    expect(page.locator(".answer")).to_contain_text("One")
    press(page, "Stop")
    answered(page, "Stopped")
    assert site.model.seen[0].closed_early.wait(30)
    assert stored(account) == ["Count", "One"]

    gate.set()
    press(page, "Regenerate")
    answered(page, "three")
    site.model.reset()
    ask(page, "Thanks")
    answered(page, "Hello there!")
    assert [m["content"] for m in site.model.seen[0].body["messages"]] == ["Count", "One two three", "Thanks"]

    press(page.locator(".question").first, "Edit")
    page.get_by_role("textbox", name="Question").fill("Greet")
    press(page, "Ask again")
    expect(page.locator(".bubble")).to_have_text(["Greet"])
    answered(page, "Hello there!")
    assert stored(account) == ["Greet", "Hello there!"]


def test_an_edit_that_fails_loses_nothing(site, user, account):
    page = user.open("chat")
    for number in range(3):
        site.model.script = openai_answer([f"Answer {number}"])
        ask(page, f"Question {number}")
        answered(page, f"Answer {number}")
    before = stored(account)
    site.model.script = error_reply(400, "Not today.")
    press(page.locator(".question").first, "Edit")
    page.get_by_role("textbox", name="Question").fill("Edited")
    page.reload()
    press(page, "Ask again")
    expect(page.get_by_role("alert")).to_contain_text("Not today.")
    expect(page.locator(".bubble")).to_have_text(["Edited"])

    press(page.get_by_role("group", name="Version 2 of 2"), "Previous version")
    expect(page.locator(".bubble, .answer > .prose")).to_have_text(before)
    expect(page.get_by_role("button", name="Previous version")).to_be_focused()
    assert stored(account) == before
    press(page, "Next version")
    site.model.reset()
    press(page, "Try again")
    answered(page, "Hello there!")
    expect(page.locator(".versions")).to_have_count(1)  # a failure with no text is not kept as a version


def test_a_stale_browser_loses_nothing(site, visit, user, account):
    page = user.open("chat")
    ask(page, "First")
    answered(page, "Hello there!")
    stale = visit().sign_in(account.token)
    stale.refusals.add(409)
    other = stale.open(page.url.partition("#/")[2])
    ask(page, "Second")
    expect(page.locator(".answer:has(footer)")).to_have_count(2)

    ask(other, "Third")
    expect(other.get_by_text("has changed in another window")).to_be_visible()
    expect(other.locator(".bubble")).to_have_text(["First", "Second"])
    expect(other.get_by_label("Message")).to_have_value("Third")
    press(other, "Send")
    expect(other.locator(".answer:has(footer)")).to_have_count(3)

    press(page.locator(".question").first, "Edit")
    page.get_by_role("textbox", name="Question").fill("Edited")
    press(page, "Ask again")
    expect(page.locator(".bubble")).to_have_text(["Edited"])
    press(page, "Previous version")
    expect(page.locator(".bubble")).to_have_text(["First", "Second", "Third"])


def test_a_broken_answer_is_kept_with_its_cause_beside_the_one_before(site, user, account):
    page = user.open("chat")
    ask(page, "Hi")
    answered(page, "Hello there!")
    site.model.script = raw_stream(sse(chunk({"reasoning_content": "Hm"})), sse(chunk({"content": "Half"})))
    press(page, "Regenerate")
    expect(page.get_by_role("alert")).to_contain_text("acme")
    page.reload()
    expect(answered(page, "Half").get_by_role("alert")).to_contain_text("acme")
    site.model.script = openai_answer(["Whole"])
    press(page, "Try again")
    answered(page, "Whole")
    for earlier in ("Half", "Hello there!"):
        press(page, "Previous version")
        answered(page, earlier)
    assert stored(account) == ["Hi", "Hello there!"]


def test_a_user_with_no_credits_is_told_and_keeps_the_question(site, user, account):
    site.stack.admin.patch(f"/admin/users/{account.id}", json={"budget_eur": 0}).raise_for_status()
    page = user.open("chat")
    ask(page, "Hi")
    expect(page.get_by_role("alert")).to_contain_text("0 EUR")
    site.stack.admin.patch(f"/admin/users/{account.id}", json={"budget_eur": None}).raise_for_status()
    page.reload()
    press(page, "Try again")
    answered(page, "Hello there!")


def test_a_question_that_was_stored_alone_can_be_answered(user, account):
    saved = account.client.post("/api/chats/persist-user-message", json={"userMessageParts": text("Hi")}).json()
    page = user.open(f"chat/{saved['newChatId']}")
    press(page, "Answer this")
    answered(page, "Hello there!")
    assert stored(account) == ["Hi", "Hello there!"]


def test_a_draft_and_its_settings_survive_a_reload_and_reach_the_first_answer(site, user):
    page = user.open("chat")
    press(page, "Chat settings")
    page.get_by_label("Reasoning").select_option("low")
    submit(page, "Save", {"System prompt": "Be a toad.", "Temperature": "0", "Longest answer in tokens": "99"})
    drop(page, "notes.txt", b"Toads run.", "text/plain")
    expect(page.locator(".composer .chip > .icon")).to_be_visible()
    page.get_by_label("Message").fill("Half a thought")
    page.reload()
    expect(page.get_by_label("Message")).to_have_value("Half a thought")
    press(page, "Send")
    answered(page, "Hello there!")
    body = site.model.seen[0].body
    assert body["messages"][0]["content"] == "Be a toad." and b"Toads run." in site.model.seen[0].raw
    assert (body["temperature"], body["max_tokens"], body["reasoning_effort"]) == (0, 99, "low")
    assert "Half a thought" not in str(user.context.storage_state())

    page.get_by_label("Message").fill("A secret")
    page.reload()
    expect(page.get_by_label("Message")).to_have_value("A secret")
    page.get_by_role("button", name="Account of").click()
    press(page, "Sign out")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert "A secret" not in str(user.context.storage_state())


def test_a_chat_gets_a_title_and_can_be_pinned_and_exported(site, user):
    site.model.script = openai_answer(["Toad habits"])
    page, question = user.open("chat"), "Why does the natterjack toad run when all of the other toads hop?"
    ask(page, question)
    expect(page).to_have_title("Toad habits · Natterjack")
    site.model.reset()
    press(page, "Regenerate")
    answered(page, "Hello there!")
    press(page, "Pin chat")
    expect(page.locator(".stored h2:text('Pinned') + a")).to_have_text("Toad habits")

    def saved(button):
        with page.expect_download() as download:
            press(page, button)
        return download.value.suggested_filename, download.value.path().read_text()

    press(page, "Export chat")
    markdown = f"# Toad habits\n\n## Question\n\n{question}\n\n## Answer (fast)\n\nHello there!\n"
    assert saved("Markdown") == ("Toad habits.md", markdown)
    page.get_by_role("button", name="Account of").click()
    [chat] = json.loads(saved("Export all chats")[1])
    texts = [(message["parts"][0]["text"], message["shown"]) for message in chat["messages"]]
    assert texts == [(question, True), ("Hello there!", True), ("Toad habits", False)]


def test_a_dropped_file_reaches_the_model_and_one_too_large_is_refused(site, user):
    page = user.open("chat")
    page.locator("input[type=file]").set_input_files({"name": "big.txt", "mimeType": "", "buffer": b"x" * (2 << 20)})
    expect(page.get_by_text("big.txt is larger than 1 MB")).to_be_visible()
    name = "<img src=x onerror=alert(1)>.txt"
    drop(page, name, b"Toads run.", "text/plain")
    ask(page, "Sum it up")
    answered(page, "Hello there!")
    assert b"Toads run." in site.model.seen[0].raw
    link = page.locator(".question").get_by_role("link", name=name)
    assert page.request.get(link.get_attribute("href")).body() == b"Toads run."


def test_web_search_lists_its_sources(site, user):
    found = [{"url": f"{site.media.url}/toads", "title": "All about toads", "content": "They run."}]
    site.media.on_get = json_reply({"results": found})
    page = user.open("chat")
    press(page, "Search the web")
    ask(page, "Do toads hop?")
    source = answered(page, "Hello there!").get_by_role("link", name="All about toads")
    expect(source).to_have_attribute("href", found[0]["url"])


def test_a_project_gives_its_chats_instructions_and_files_and_search_finds_them(site, user, account):
    page = user.open("chat")
    press(page, "New project")
    submit(page, "Create", {"Name": "Ponds", "Instructions": "Answer as a toad."})
    expect(page.get_by_role("heading", name="Ponds")).to_be_visible()
    drop(page, "survey.txt", b"Twelve ponds.", "text/plain")
    expect(page.get_by_role("link", name="survey.txt")).to_be_visible()
    press(page, "New chat")
    ask(page, "Where is the spawn <b>laid</b>?")
    answered(page, "Hello there!")
    assert b"Answer as a toad." in site.model.seen[0].raw and b"Twelve ponds." in site.model.seen[0].raw
    press(page, "Chat settings")
    submit(page, "Save", {"Title": "Breeding"})
    expect(page.get_by_role("link", name="Breeding")).to_be_visible()

    page.get_by_role("link", name="Ponds").click()
    press(page, "Delete project")
    submit(page, "Delete")
    expect(page.get_by_role("link", name="Ponds")).to_have_count(0)  # its chat stays, as the dialog says
    expect(page.get_by_label("Message")).to_be_focused()

    page.get_by_role("link", name="Images").click()
    expect(page.get_by_label("Prompt")).to_be_focused()
    page.keyboard.press("Control+k")
    page.keyboard.type("spawn")
    expect(page.locator(".results small")).to_have_text("Where is the spawn <b>laid</b>?")
    expect(page.locator(".results mark")).to_have_text("spawn")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Breeding")).to_be_visible()
    press(page, "Delete chat")
    submit(page, "Delete")
    expect(page.get_by_role("link", name="Breeding")).to_have_count(0)
    assert account.client.get("/api/chats").json() == []


def test_a_large_project_is_searched_and_a_source_opens_its_passage(site, user, account):
    page = user.open("chat")
    press(page, "New project")
    submit(page, "Create", {"Name": "Dunes"})
    expect(page.get_by_role("heading", name="Dunes")).to_be_visible()
    drop(page, "survey.txt", b"." * 110_000 + b"\n\nThe spawn is in the <b>north</b> pond.", "text/plain")
    expect(page.get_by_role("link", name="survey.txt")).to_be_visible()
    press(page, "New chat")
    ask(page, "Where is the spawn?")
    answered(page, "Hello there!")
    assert b"north" in site.model.seen[0].raw and len(site.model.seen[0].raw) < 30_000
    page.get_by_role("group", name="Sources").get_by_role("button", name="survey.txt").first.click()
    expect(page.get_by_role("dialog")).to_contain_text("The spawn is in the")
