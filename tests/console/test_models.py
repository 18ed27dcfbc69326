"""The page where an admin manages providers and models."""

import pytest
from playwright.sync_api import expect

from tests.console.browser import answered, ask, press, submit
from tests.console.test_page import SIDEWAYS, axe_findings
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer
from tests.harness.stack import Stack
from tests.live_settings.conftest import GOOD_KEY, list_models


@pytest.fixture(scope="module")
def newcomer(tmp_path_factory):
    with ScriptedServer(on_get=list_models) as remote, Stack(tmp_path_factory.mktemp("newcomer")) as stack:
        yield stack, remote


def test_a_newcomer_pastes_a_key_gets_a_real_answer_and_manages_what_they_added(newcomer, visit):
    def check(what):
        assert (page.evaluate(SIDEWAYS), axe_findings(page)) == (False, []), what

    stack, remote = newcomer
    admin = visit(stack).sign_in_as_admin()
    page = admin.open("chat")
    press(page, "Add a real one")
    submit(page, "Test", {"Address": f"{remote.url}/v1", "API key": "a-mistyped-key"})
    expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("Fails")
    check("the provider's form")
    submit(page, "Test", {"API key": GOOD_KEY})
    expect(page.get_by_role("dialog").get_by_role("status")).to_contain_text("Models listed: 1")
    submit(page, "Save")
    expect(page.get_by_role("button", name="Model: openai/listed-model")).to_be_visible()
    ask(page, "Hi")
    answered(page, "Hello there!")

    page.get_by_role("link", name="Models").click()
    press(page, "Add a model")
    check("the model's form")
    submit(
        page, "Save", {"Name": "team/smart", "Routes": "openai/big\nopenai/small", "EUR for a million tokens in": "2"}
    )
    row = page.get_by_role("row", name="team/smart")
    expect(row).to_contain_text("€2.00 in")
    press(page.get_by_role("row", name="OpenAI", exact=False).first, "Edit")
    expect(page.get_by_label("API key")).to_have_value("")
    submit(page, "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(row, "Test")
    expect(page.get_by_role("dialog")).to_contain_text("It answers")
    assert remote.seen[-1].headers["Authorization"] == f"Bearer {GOOD_KEY}"
    press(page, "Close")

    stack.config.write_text("[limits\n")
    wait_until(lambda: stack.admin.get("/admin/settings").json()["problems"])
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("not valid TOML")
    page.set_viewport_size({"width": 360, "height": 740})
    check("the page on a phone")
    press(row, "Remove")
    submit(page, "Remove")
    expect(row).to_have_count(0)
