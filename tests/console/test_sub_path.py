from playwright.sync_api import expect

from tests.console.browser import answered, ask
from tests.harness.accounts import PASSWORD, new_email
from tests.harness.provider import acme_config
from tests.harness.stack import Stack


def test_the_console_and_the_routes_page_ask_for_nothing_outside_the_sub_path(site, visit, tmp_path):
    stack = Stack(tmp_path, acme_config(site.model), "chat")
    stack.url = stack.env["NATTERJACK_PUBLIC_URL"] = f"{stack.url}/team/ai"
    with stack:
        visitor = visit(stack)  # it notes each request that is not under stack.url
        page = visitor.page
        page.goto(f"{stack.url}/")
        page.get_by_role("button", name="Create an account").click()
        page.get_by_label("Email").fill(new_email())
        page.keyboard.press("Tab")
        page.keyboard.type(f"{PASSWORD}\n")
        ask(page, "Hi")
        answered(page, "Hello there!")
        page.reload()
        answered(page, "Hello there!")
        assert [cookie["path"] for cookie in visitor.context.cookies()] == ["/team/ai"]
        for path in ("docs", "docs/"):
            page.goto(f"{stack.url}/{path}")
            expect(page.get_by_text("/v1/embeddings").first).to_be_visible()
        page.close()
