"""Debian's Chromium, and what a user does in it."""

import base64
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
FAKE_MICROPHONE = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
PATIENCE_MILLISECONDS = 45_000
REFUSAL = re.compile(r"Failed to load resource: the server responded with a status of (\d+)")


@contextmanager
def open_chromium():
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    flags = [*QUIET, *FAKE_MICROPHONE, "--disable-gpu", "--disable-quic", "--no-proxy-server"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=flags) as browser:
        yield browser


class Visitor:
    """A fresh browser profile. `problems` has each error in its console, and each request for another address."""

    def __init__(self, browser, stack, **options):
        self.stack, self.problems = stack, []
        self.refusals = set()  # the statuses that a test provokes, which Chromium logs whatever the page does
        self.other_sites = []  # that a test sends it to
        self.context = browser.new_context(base_url=stack.url, reduced_motion="reduce", **options)
        self.context.set_default_timeout(PATIENCE_MILLISECONDS)
        self.context.on("console", self._on_console)
        self.context.on("weberror", lambda error: self.problems.append(error.error.stack or error.error.message))
        self.context.on("dialog", lambda dialog: self.problems.append(f"a script ran: {dialog.message}"))
        self.context.on("request", self._on_request)
        self.page = self.context.new_page()

    def _on_console(self, message):
        refusal = REFUSAL.match(message.text)
        if message.type == "error" and not (refusal and int(refusal[1]) in self.refusals):
            self.problems.append(f"{message.text} at {message.location['url']}")

    def _on_request(self, request):
        if not request.url.removeprefix("blob:").startswith((f"{self.stack.url}/", "data:", *self.other_sites)):
            self.problems.append(f"asked for {request.url}")

    def sign_in(self, token):
        self.context.add_cookies([{"name": "__session", "value": token, "url": self.stack.url}])
        return self

    def sign_in_as_admin(self):
        ticket = self.stack.admin.post("/admin/sign-in-token").json()
        return self.sign_in(self.stack.client(None).post("/api/auth/redeem", json=ticket).json()["token"])

    def open(self, view):
        self.page.goto(f"/#/{view}")
        expect(self.page.locator("main h1")).to_be_visible()
        return self.page


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def submit(page, verb, fields=None):
    """Fills the open dialog's fields by their labels, and sends it."""
    dialog = page.get_by_role("dialog").last
    for label, value in (fields or {}).items():
        dialog.get_by_label(label, exact=True).fill(value)
    press(dialog, verb)


def ask(page, text):
    page.get_by_label("Message").fill(text)
    press(page, "Send")


def choose_model(page, name):
    page.get_by_role("button", name="Model:").click()
    page.get_by_label("Model or provider").fill(name)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name=f"Model: {name}")).to_be_visible()


def answered(page, text):
    """Waits until the last answer has this text and is saved."""
    answer = page.locator(".answer:has(footer)").last
    expect(answer).to_contain_text(text)
    expect(page.get_by_role("button", name="Send", exact=True)).to_be_visible()
    return answer


def drop(page, name, data, media_type=""):
    script = """([name, data, type]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([Uint8Array.from(atob(data), (c) => c.charCodeAt(0))], name, {type}));
        return transfer;
    }"""
    transfer = page.evaluate_handle(script, [name, base64.b64encode(data).decode(), media_type])
    page.dispatch_event(".view", "drop", {"dataTransfer": transfer})
