import re

from playwright.sync_api import expect

from natterjack_runtime.settings import load_settings
from tests.console.browser import press
from tests.harness.accounts import PASSWORD, new_email
from tests.harness.stack import ADMIN_KEY, Stack


def test_the_printed_link_signs_the_admin_in_once_and_the_admin_key_works_after(site, visit):
    welcome = site.stack.process.output
    link = re.search(r"Console +(\S+)", welcome)[1]
    assert re.findall(r"\bnj-\w+|[\w-]{32,}", welcome[welcome.index("API key") : welcome.index("curl")]) == [
        re.search(r"API key +(\S+)", welcome)[1]
    ]
    first = visit().page
    first.goto(link)
    expect(first.get_by_role("link", name="Keys")).to_be_visible()
    assert first.url == f"{site.stack.url}/"

    late = visit()
    late.refusals.add(401)
    late.page.goto(link)
    expect(late.page.get_by_text("That link was used already")).to_be_visible()
    press(late.page, "Use the admin key")
    late.page.get_by_label("Admin key").fill(ADMIN_KEY)
    press(late.page, "Continue")
    expect(late.page.get_by_role("link", name="Keys")).to_be_visible()
    assert ADMIN_KEY not in str(late.context.storage_state())


def test_a_newcomer_signs_up_out_and_in_by_keyboard(visit):
    visitor, email = visit(), new_email()
    page = visitor.page

    def type_in(password):
        expect(page.get_by_label("Email")).to_be_focused()
        page.keyboard.type(email)
        page.keyboard.press("Tab")
        page.keyboard.type(f"{password}\n")

    page.goto("/")
    page.get_by_role("button", name="Create an account").press("Enter")
    type_in(PASSWORD)
    expect(page.get_by_label("Message")).to_be_focused()
    expect(page.get_by_role("link", name="Keys")).to_have_count(0)
    expect(visitor.open("keys").get_by_text("This page is for admins")).to_be_visible()

    page.get_by_role("button", name="Account of").press("Enter")
    page.get_by_role("button", name="Sign out").press("Enter")
    visitor.refusals.add(401)
    type_in("a wrong password")
    expect(page.get_by_role("alert")).to_contain_text("password")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Message")).to_be_focused()


def test_a_login_that_ends_leads_back_to_signing_in(site, user, account):
    page = user.open("chat")
    expect(page.get_by_text("Your chats will be kept here")).to_be_visible()
    site.stack.admin.delete(f"/admin/users/{account.id}/logins").raise_for_status()
    page.get_by_role("link", name="Images").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_stranger_learns_only_how_to_sign_in(site):
    context = site.stack.stranger.get("/console/context").json()
    ways = {"signup_open": True, "password_sign_in": True, "single_sign_on": "single sign-on"}
    assert {name: value for name, value in context.items() if value} == ways


def test_each_missing_part_says_how_to_turn_it_on(visit, tmp_path, monkeypatch):
    with Stack(tmp_path, "[auth]\nsignup = false", workers="image") as stack:
        visitor = visit(stack)
        visitor.page.goto("/")
        expect(visitor.page.locator(".offers")).to_have_text("Use the admin key")
        visitor.sign_in_as_admin().page.reload()
        advice = {
            "chat": "natterjack worker chat",
            "documents": "natterjack worker conversion",
            "images": 'task = "image"',
            "usage": "natterjack worker ledger",
            "alerts": "natterjack worker alerting",
        }
        for view, text in advice.items():
            expect(visitor.open(view).locator("main")).to_contain_text(text)
        press(visitor.open("system").get_by_role("group", name="speech"), "Turn on")
        expect(visitor.page.get_by_role("dialog")).to_contain_text("natterjack worker speech")
        example = visitor.open("images").locator(".empty pre", has_text="[models.image]").inner_text()
        visitor.page.close()
    stack.config.write_text(example)
    monkeypatch.setenv("OPENAI_API_KEY", "unused")
    assert load_settings(str(stack.config)).models["image"].task == "image"
