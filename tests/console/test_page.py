"""The page as it is served, and how it fits a phone."""

import re

import pytest
from playwright.sync_api import expect

from natterjack_gateway.apis.console.page import MEDIA_TYPES, STATIC
from tests.console.browser import answered, ask, press
from tests.harness.provider import openai_answer

SIDEWAYS = "[...document.querySelectorAll('html, .scroller, .top-bar')].some((e) => e.scrollWidth > e.clientWidth)"
NAMELESS = """[...document.querySelectorAll('button, a, input:not([hidden]), select, textarea')]
    .filter((e) => !(e.ariaLabel || e.labels?.length || e.textContent.trim())).map((e) => e.outerHTML)"""


def test_every_file_is_served_under_a_strict_policy_and_revalidated(site):
    client = site.stack.stranger
    policy = client.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and not re.search(r"unsafe|\*|http|data:", policy)
    for file in (file for file in STATIC.rglob("*") if file.is_file()):
        reply = client.get(f"/console/static/{file.relative_to(STATIC)}")
        assert (reply.content, reply.headers["content-security-policy"]) == (file.read_bytes(), policy)
        assert reply.headers["content-type"].startswith(MEDIA_TYPES[file.suffix])
    assert client.get(reply.url, headers={"If-None-Match": reply.headers["etag"]}).status_code == 304
    assert client.head("/").status_code == 200


@pytest.mark.parametrize("path", ["missing.js", "core", "%2e%2e/page.py", "..%2fpage.py", "%00"])
def test_no_other_file_is_served(site, path):
    assert site.stack.stranger.get(f"/console/static/{path}").status_code == 404


def test_every_view_fits_a_phone_and_names_its_controls(site, visit):
    wide = "| " + " | ".join(["column"] * 20) + " |\n" + "|---" * 20 + "|\n\n```\n" + "x" * 300 + "\n```\n" + "y" * 300
    site.model.script = openai_answer([wide])
    page = visit(viewport={"width": 360, "height": 740}, has_touch=True).sign_in_as_admin().open("chat")
    ask(page, "z" * 300)
    answered(page, "yyy")
    assert not page.evaluate(SIDEWAYS)
    for title in ("Documents", "Images", "System", "Usage", "Keys", "Users", "Alerts"):
        press(page, "Menu")
        page.get_by_role("link", name=title, exact=True).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(title)
        expect(page.locator("main .loading")).to_have_count(0)
        assert (page.evaluate(SIDEWAYS), page.evaluate(NAMELESS)) == (False, []), title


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
