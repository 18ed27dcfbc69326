import csv
import re
import threading
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

from tests.alerts.payloads import alert, payload, post, unique
from tests.console.browser import press, submit
from tests.harness.accounts import PASSWORD, log_in, new_email
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, openai_answer

HI = {"model": "dear", "max_tokens": 3, "messages": [{"role": "user", "content": "Hi"}]}
HOSTILE = '<img src=x onerror="alert(1)">'


def test_a_key_is_made_limited_and_revoked(site, admin):
    page, name = admin.open("keys"), unique("key")
    press(page, "New key")
    submit(page, "Create", {"Name": name, "Budget in EUR": "2.5", "Models": "dear"})
    client = site.stack.client(page.locator(".secret code").inner_text())
    assert client.post("/v1/chat/completions", json=HI).status_code == 200
    assert client.post("/v1/chat/completions", json=HI | {"model": "fast"}).status_code == 403
    press(page, "Close")

    row = page.get_by_role("row", name=name)
    expect(row).to_contain_text("of €2.50")
    press(row, "Edit")
    submit(page, "Save", {"Budget in EUR": "0"})
    expect(row).to_contain_text("of €0.00")
    assert client.post("/v1/chat/completions", json=HI).status_code == 402
    press(row, "Revoke")
    submit(page, "Revoke")
    expect(row).to_contain_text("Revoked")
    assert client.post("/v1/chat/completions", json=HI).status_code == 401


def test_a_user_is_made_given_credits_disabled_and_deleted(site, admin):
    page, email = admin.open("users"), new_email()
    admin.refusals.add(400)
    press(page, "New user")
    submit(page, "Create", {"Email": "nobody", "Password": PASSWORD})
    expect(page.get_by_role("alert")).to_contain_text("not an email address")
    submit(page, "Create", {"Email": email})
    row = page.get_by_role("row", name=email)
    press(row, "Grant credits")
    submit(page, "Grant", {"Amount in EUR": "5"})
    expect(row).to_contain_text("€0.00 of €5.00")
    assert log_in(site.stack, email).status_code == 200

    press(row, "Edit")
    page.get_by_role("combobox", name="State").select_option("Disabled")
    submit(page, "Save")
    expect(row).to_contain_text("Disabled")
    saved = site.stack.admin.get(f"/admin/users/{email}").json()
    assert (saved["disabled"], saved["budget_eur"]) == (True, 5)
    page.get_by_label("Find by email").fill(email)
    expect(page.locator("tbody tr")).to_have_count(1)
    press(row, "Delete")
    submit(page, "Delete")
    expect(page.get_by_text("No user matches")).to_be_visible()


def test_usage_is_charted_and_its_csv_keeps_formulas_as_text(site, admin):
    name = '=SUM(1,2)&"x"'
    key = site.stack.new_key(name=name)
    site.stack.client(key["key"]).post("/v1/chat/completions", json=HI).raise_for_status()
    wait_until(lambda: site.stack.key_state(key)["requests"])
    page = admin.open("usage")
    expect(page.get_by_role("region", name="By key").locator("li", has_text=name)).to_contain_text("€0.03")
    expect(page.locator(".column")).to_have_count(30)
    expect(page.locator(".column:has(span)").last).to_have_attribute("title", re.compile("dear: €"))
    page.get_by_label("7 days").check()
    expect(page.locator(".column")).to_have_count(7)
    with page.expect_download() as saved:
        press(page, "Export CSV")
    rows = csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines())
    (row,) = (row for row in rows if row["key_id"] == key["id"])
    assert [row[c] for c in ("key_name", "model", "input_tokens", "cost_eur")] == [f"'{name}", "dear", "10", "0.03"]


def test_the_live_picture_follows_a_job(site, admin):
    site.model.script = openai_answer(gate=(gate := threading.Event()))
    page = admin.open("system")
    lane = page.get_by_role("group", name="chat")
    expect(lane).to_contain_text("0 / 5K")
    expect(page.get_by_role("region", name="Providers").get_by_role("row", name="plain")).to_contain_text("Healthy")
    before = site.stack.admin.get("/admin/status").json()["gateway"]
    with ThreadPoolExecutor() as pool:
        pool.submit(site.stack.admin.post, "/v1/chat/completions", json=HI)
        try:
            expect(lane).to_contain_text("1 / 5K")
        finally:
            gate.set()
    expect(lane).to_contain_text("0 / 5K")
    assert site.stack.stranger.get("/v1/models").status_code == 401
    after = site.stack.admin.get("/admin/status").json()["gateway"]
    assert [after[name] - before[name] for name in ("requests", "refused", "failed")] == [2, 1, 0]


def test_an_alert_is_shown_as_text_and_its_failed_notification_is_sent_again(site, admin):
    name = unique()
    site.receiver.script = error_reply(500, "down")
    hostile = alert(name, annotations={"summary": HOSTILE}, severity="a b<", host=HOSTILE)
    post(site.stack, payload(hostile | {"generatorURL": "javascript:alert(1)"}))
    wait_until(lambda: site.stack.admin.get("/admin/alerts/notifications?state=failed").json())
    page = admin.open("alerts")
    row = page.get_by_role("region", name="History").get_by_role("row", name=name)
    expect(row).to_contain_text(f"host={HOSTILE}")
    expect(row.locator("img, a[href^=javascript]")).to_have_count(0)
    site.receiver.reset()
    press(page.get_by_role("region", name="Notifications").get_by_role("row", name=name), "Resend")
    expect(page.get_by_text("No failed notifications")).to_be_visible()
    wait_until(lambda: site.receiver.seen)
    assert name in site.receiver.seen[0].body["title"]
