from playwright.sync_api import expect

from tests.console.browser import press, submit
from tests.console.test_page import SIDEWAYS, axe_findings
from tests.harness.provider import error_reply
from tests.teams.support import ask, new_team, spends

HOSTILE = '<img src=x onerror="alert(1)">'


def check(page):
    expect(page.locator(".loading")).to_have_count(0)
    assert (page.evaluate(SIDEWAYS), axe_findings(page)) == (False, [])


def test_a_team_is_made_and_its_admin_runs_it(site, admin, user, account):
    page = admin.open("teams")
    press(page, "New team")
    submit(page, "Create", {"Name": HOSTILE, "Budget in EUR": "2.5", "Models": "dear"})
    page.get_by_role("link", name=HOSTILE).click()
    press(page, "Add member")
    page.get_by_role("dialog").get_by_label("Role").select_option("Team admin")
    submit(page, "Add", {"Email or user id": account.email})
    expect(page.get_by_role("row", name=account.email)).to_contain_text("Team admin")
    check(page)

    page = user.open("my_teams")
    page.get_by_role("link", name=HOSTILE).click()
    page.get_by_role("radio", name="Keys").check(force=True)
    press(page, "New key")
    check(page)
    submit(page, "Create", {"Name": "bot", "Expires": "2099-01-01T12:00"})
    first = page.locator(".secret code").inner_text()
    press(page, "Close")
    press(page.get_by_role("row", name="expires"), "Rotate")
    submit(page, "Rotate")
    second = page.locator(".secret code").inner_text()
    replies = [ask(site.stack, secret, {"X-Natterjack-Tags": "nightly"}, user="ann") for secret in (first, second)]
    assert [reply.status_code for reply in replies] == [401, 200]
    press(page, "Close")
    spends(site.stack, f"/admin/teams/{page.url.split('team=')[1].split('&')[0]}", 0.03)
    page.get_by_role("radio", name="Usage").check(force=True)
    expect(page.get_by_role("region", name="By tag")).to_contain_text("nightly")
    page.get_by_role("radio", name="Requests").first.check(force=True)
    expect(page.get_by_role("row", name="/v1/chat/completions")).to_contain_text("ann")
    expect(admin.open("audit").get_by_role("row", name="key.rotate").first).to_contain_text(account.email)


def test_a_count_of_failures_leads_to_its_rows(site, admin):
    site.model.script = error_reply(401, "Wrong key.")
    key = site.stack.new_key()
    request_id = ask(site.stack, key["key"]).headers["x-request-id"]
    for count in ("chat", "gateway"):
        page = admin.open("system")
        page.locator(f'[aria-label="{count}"], .node.{count}').get_by_role("link", name="failed").click()
        expect(page.get_by_role("row", name=key["id"])).to_contain_text("plain/model-b: credentials 401")
    press(page.get_by_role("row", name=key["id"]), "Details")
    expect(page.get_by_role("dialog")).to_contain_text(request_id)
    check(page)
    site.model.reset()
    ask(site.stack, key["key"]).raise_for_status()  # the provider is healthy again


def test_signing_in_through_the_identity_provider(site, visit):
    new_team(site.stack, name="Research", groups=["research"])
    subject = site.identity.person(email="ada@example.com", email_verified=True, groups=["research"])
    visitor = visit()
    visitor.other_sites.append(site.identity.url)
    visitor.refusals.add(401)
    page = visitor.open("")
    page.get_by_role("link", name="Continue with single sign-on").click()
    press(page, "Deny")
    expect(page.get_by_role("main")).to_contain_text("did not sign you in (access_denied)")
    check(page)
    page.get_by_role("link", name="Back to signing in").click()
    page.get_by_role("link", name="Continue with single sign-on").click()
    page.get_by_placeholder("sub").fill(subject)
    press(page, "Authorize")
    page.get_by_role("link", name="My teams").click()
    expect(page.get_by_role("row", name="Research")).to_be_visible()
