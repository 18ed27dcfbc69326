"""The page as it is served, and how it fits a phone."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from natterjack_gateway.apis.console.page import MEDIA_TYPES, STATIC
from tests.console.browser import answered, ask, press
from tests.harness.provider import openai_answer

SIDEWAYS = "[...document.querySelectorAll('html, .scroller, .top-bar')].some((e) => e.scrollWidth > e.clientWidth)"


def test_every_file_is_served_under_a_strict_policy_and_revalidated(site):
    client = site.stack.stranger
    policy = client.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and not re.search(r"unsafe|\*|http|data:", policy)
    assert {file.name for file in STATIC.rglob("*.*") if file.suffix not in MEDIA_TYPES} == {"pins.json"}
    for file in (file for file in STATIC.rglob("*") if file.suffix in MEDIA_TYPES):
        reply = client.get(f"/console/static/{file.relative_to(STATIC)}")
        assert (reply.content, reply.headers["content-security-policy"]) == (file.read_bytes(), policy)
        assert reply.headers["content-type"].startswith(MEDIA_TYPES[file.suffix])
    assert client.get(reply.url, headers={"If-None-Match": reply.headers["etag"]}).status_code == 304
    assert client.head("/").status_code == 200


@pytest.mark.parametrize("path", ["missing.js", "core", "%2e%2e/page.py", "..%2fpage.py", "%00"])
def test_no_other_file_is_served(site, path):
    assert site.stack.stranger.get(f"/console/static/{path}").status_code == 404


def axe_findings(page):
    found = Axe().run(page).response["violations"]
    return [(finding["id"], node["target"], node["failureSummary"]) for finding in found for node in finding["nodes"]]


@pytest.mark.parametrize(("width", "scheme"), [(360, "dark"), (1280, "light")])
def test_every_view_fits_its_screen_and_axe_finds_nothing(site, visit, width, scheme):
    def check(what):
        expect(page.locator(".loading")).to_have_count(0)
        assert (page.evaluate(SIDEWAYS), axe_findings(page)) == (False, []), what

    wide = "| " + " | ".join(["column"] * 20) + " |\n" + "|---" * 21 + "|\n\n```py\nif x: print('a', 1) # " + "x" * 300
    site.model.script = openai_answer([f"### Wide\n| {wide}\n```\n$${'a+' * 99}b$$\n{'y' * 300}"], reasoning=["Hm."])
    visitor = visit(viewport={"width": width, "height": 740}, has_touch=width < 600, color_scheme=scheme)
    page = visitor.open("")
    check("signing in")
    page.goto("about:blank")
    visitor.sign_in_as_admin().open("chat")
    check("a new chat")
    ask(page, "z " * 20)
    answered(page, "yyy")
    press(page, "Regenerate")
    expect(page.locator(".answer:has(footer .versions) .katex")).to_be_visible()
    check("a chat")
    for dialog in ("Model:", "Chat settings"):
        page.get_by_role("button", name=dialog).click()
        expect(page.get_by_role("dialog")).to_be_visible()
        check(dialog)
        page.keyboard.press("Escape")
    for title in (
        "Documents",
        "Images",
        "System",
        "Requests",
        "Usage",
        "Keys",
        "Users",
        "Teams",
        "Audit log",
        "Alerts",
    ):
        if width < 600:
            press(page, "Menu")
        page.get_by_role("link", name=title, exact=True).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(title)
        check(title)


def test_with_no_libraries_an_answer_is_plain_text_and_says_so(site, user):
    user.refusals.add(404)
    user.context.route("**/libraries/**", lambda route: route.fulfill(status=404))
    site.model.script = openai_answer(["**Bold**"])
    ask(page := user.open("chat"), "Hi")
    expect(answered(page, "**Bold**")).to_contain_text("this is plain text")


def test_the_theme_follows_the_system_until_one_is_chosen(visit):
    page = visit(color_scheme="dark").sign_in_as_admin().open("images")
    expect(page.locator("body")).to_have_css("background-color", "rgb(21, 24, 22)")
    page.get_by_role("button", name="Account of").click()
    page.get_by_label("Light").check()
    expect(page.get_by_text("No cap")).to_be_visible()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(252, 252, 250)")


def test_the_page_of_routes_needs_no_other_host(visit):
    page = visit().page
    page.goto("/docs")
    page.get_by_text("Show who is signed in").click()
    expect(page.get_by_role("button", name="Try it out")).to_be_visible()
