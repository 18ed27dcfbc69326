import threading

import pytest
from playwright.sync_api import expect

from tests.console.browser import answered, ask, drop, press, submit
from tests.harness.processes import wait_until
from tests.harness.provider import chunk, json_reply, openai_answer, raw_stream, sse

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
    page.get_by_label("Model").select_option("dear")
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


def test_an_answer_goes_on_after_its_gateway_dies(site, user, account, gate):
    page = user.open("chat")
    ask(page, "Count")
    expect(page.locator(".answer")).to_contain_text("One")
    expect(page.get_by_role("link", name="Count")).to_be_visible()
    site.stack.child("gateway").kill()
    gate.set()
    answered(page, "three")
    assert stored(account) == ["Count", "One two three"]
    user.problems[:] = [
        problem for problem in user.problems if "/v1/streams/" not in problem and "net::" not in problem
    ]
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


def test_a_cut_answer_says_so_and_replaces_nothing(site, user, account):
    page = user.open("chat")
    ask(page, "Hi")
    answered(page, "Hello there!")
    site.model.script = raw_stream(sse(chunk({"reasoning_content": "Hm"})), sse(chunk({"content": "Half"})))
    press(page, "Regenerate")
    expect(page.get_by_role("alert")).to_contain_text("acme")
    assert stored(account) == ["Hi", "Hello there!"]
    site.model.script = openai_answer(["Whole"])
    press(page, "Try again")
    answered(page, "Whole")
    assert stored(account) == ["Hi", "Whole"]


def test_a_user_with_no_credits_is_told_and_keeps_the_question(site, user, account):
    site.stack.admin.patch(f"/admin/users/{account.id}", json={"budget_eur": 0}).raise_for_status()
    user.refusals.add(402)
    page = user.open("chat")
    ask(page, "Hi")
    expect(page.get_by_role("alert")).to_contain_text("0 EUR left")
    site.stack.admin.patch(f"/admin/users/{account.id}", json={"budget_eur": None}).raise_for_status()
    page.reload()
    press(page, "Answer this")
    answered(page, "Hello there!")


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
