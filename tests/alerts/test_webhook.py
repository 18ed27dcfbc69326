import hmac
import json
import stat

import pytest

from tests.alerts.payloads import TOKEN, WEBHOOK, alert, counts, heard, payload, post, unique
from tests.harness.processes import wait_until
from tests.harness.stack import ADMIN_KEY

BEARER = {"Authorization": f"Bearer {TOKEN}"}


def signature(body, token=TOKEN):
    return hmac.digest(token.encode(), body, "sha256").hex()


def history(stack, **query):
    return stack.admin.get("/admin/alerts", params=query).raise_for_status().json()


@pytest.mark.parametrize(
    "path", [WEBHOOK, "/webhook", *(f"/webhook/{name}" for name in ("critical", "warning", "gpu", "ai", "database"))]
)
def test_every_path_delivers_and_answers_as_the_reference_does(site, path):
    name = unique()
    assert site.stack.stranger.post(path, json=payload(alert(name))).status_code == 401
    reply = site.stack.stranger.post(path, json=payload(alert(name)), headers=BEARER).json()
    assert reply.pop("timestamp").endswith("Z")
    assert reply == {
        "status": "success",
        "message": "Alert received and processed",
        "alert_count": 1,
        "notifications_sent": 1,
        "notifications_queued": 0,
    }
    assert len(heard(site.good, name)) == 1


def test_basic_credentials_and_signatures_are_taken(site):
    body = json.dumps({"alerts": []}).encode()
    send = site.stack.stranger.post
    assert send(WEBHOOK, content=body, auth=("anyone", TOKEN)).status_code == 200
    for signed in (signature(body), f"sha256={signature(body).upper()}"):
        assert send(WEBHOOK, content=body, headers={"X-Signature": signed}).status_code == 200


def test_wrong_credentials_are_refused_and_nothing_is_kept(site):
    name = unique()
    body = json.dumps(payload(alert(name))).encode()
    for headers in (
        {"Authorization": "Bearer"},
        {"Authorization": f"Bearer {TOKEN}x"},
        {"Authorization": f"Bearer {ADMIN_KEY}"},
        {"Authorization": TOKEN},
        {"Authorization": "Basic not-base64"},
        {"Authorization": "Bearer töken".encode()},
        {"X-Signature": signature(body, "another token")},
        {"X-Signature": signature(body + b" ")},
        {"X-Signature": "ü".encode()},
    ):
        reply = site.stack.stranger.post(WEBHOOK, content=body, headers=headers)
        assert (reply.status_code, reply.json()["error"]["code"]) == (401, "AUTHENTICATION_FAILED")
    assert history(site.stack, name=name) == []


def test_with_no_token_set_one_is_generated_and_alerts_reach_the_history(stack):
    name = unique()
    assert stack.stranger.post(WEBHOOK, json=payload(alert(name))).status_code == 401
    token = stack.admin.get("/admin/alerts/token").json()["token"]
    file = stack.data / "alerts_token"
    assert (file.read_text().strip(), stat.S_IMODE(file.stat().st_mode)) == (token, 0o600)
    assert counts(stack.client(token).post(WEBHOOK, json=payload(alert(name))).json()) == (0, 0)
    wait_until(lambda: history(stack, name=name))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"{", "not valid JSON"),
        (b"[]", "JSON object"),
        (b"{}", "'alerts'"),
        (b'{"alerts": [{}]}', "alerts[0].labels"),
        (b'{"alerts": [{"labels": {}, "status": "maybe"}]}', "alerts[0].status"),
        (b'{"alerts": [{"labels": {}, "startsAt": "yesterday"}]}', "alerts[0].startsAt"),
    ],
)
def test_a_bad_body_is_refused_with_its_cause(site, body, cause):
    reply = site.stack.stranger.post(WEBHOOK, content=body, headers=BEARER)
    assert (reply.status_code, reply.json()["error"]["code"]) == (400, "INVALID_REQUEST")
    assert cause in reply.json()["error"]["message"]


def test_a_message_tells_what_fired_and_where_to_look(site):
    name = unique()
    notes = {"summary": "The disk is full", "runbook_url": "https://wiki.test/disk_full"}
    post(site.stack, payload(alert(name, annotations=notes, instance="db_1:9100"), truncatedAlerts=7))
    post(site.stack, payload(alert(name, "resolved", annotations=notes, instance="db_1:9100")))
    firing, resolved = heard(site.good, name)
    assert (firing["title"], firing["type"]) == (f"[FIRING:1] {name}", "warning")
    assert firing["message"].splitlines() == [
        f"FIRING: {name}",
        "Summary: The disk is full",
        "Labels: instance=db_1:9100",
        "Started: 2026-03-01 10:00:00 UTC",
        "Source: http://prometheus.test:9090/graph?g0.expr=up+%3D%3D+0&g0.tab=1",
        "Runbook: https://wiki.test/disk_full",
        "",
        "The sender truncated 7 more alerts of this group.",
        "All alerts: http://alertmanager-0.test:9093",
    ]
    assert (resolved["title"], resolved["type"]) == (f"[RESOLVED:1] {name}", "success")
    assert "Ended: 2026-03-01 10:05:00 UTC" in resolved["message"]


def test_grafanas_fields_become_links_and_values(site):
    name = unique()
    extras = {
        "startsAt": "2026-03-01T12:00:00.5+02:00",
        "silenceURL": "http://grafana.test/alerting/silence/new?matcher=a%3Db",
        "dashboardURL": "",
        "panelURL": "javascript:alert(1)",
        "values": {"B": 44.2},
        "valueString": "[ var='B' value=44.2 ]",
    }
    post(site.stack, payload(alert(name) | extras, orgId=1, title="t", state="alerting", message="m", version="1"))
    [message] = heard(site.good, name)
    for line in ("values: B=44.2", "Started: 2026-03-01 10:00:00 UTC", f"Silence: {extras['silenceURL']}"):
        assert line in message["message"]
    assert "javascript" not in message["message"]


def test_a_thousand_alerts_in_one_body_are_all_told_and_kept(site):
    name = unique()
    many = [alert(name, annotations={"description": "x" * 2000}, instance=f"host-{n:04}") for n in range(1000)]
    reply = post(site.stack, payload(*many))
    assert (reply["alert_count"], counts(reply)) == (1000, (5, 0))
    told = "".join(message["message"] for message in heard(site.good, name))
    assert all(told.count(f"host-{n:04}") == 1 for n in range(1000))
    assert len(history(site.stack, name=name, limit=1000)) == 1000


def test_an_alert_larger_than_a_nats_message_is_cut_and_delivered(site):
    name = unique()
    assert counts(post(site.stack, payload(alert(name, annotations={"log": "é" * 2_000_000}, odd="a\0b")))) == (1, 0)
    [kept] = history(site.stack, name=name)
    assert (kept["annotations"]["log"], kept["labels"]["odd"]) == ("é" * 499 + "…", "a\0b")


def test_the_history_is_filtered_and_paged(site):
    name = unique()
    post(site.stack, payload(alert(name, host="a", severity="info"), alert(name, "resolved", host="A")))

    def hosts(**query):
        return [each["labels"]["host"] for each in history(site.stack, name=name, **query)]

    assert hosts() == hosts(since="2020-01-01") == ["A", "a"]
    assert hosts(status="resolved") == hosts(limit=1) == ["A"]
    newest = history(site.stack, name=name)[0]
    assert hosts(severity="info") == hosts(label="host=a") == hosts(before=newest["id"]) == ["a"]
    assert hosts(until="2020-01-01T00:00:00Z") == hosts(label=["host=a", "severity=page"]) == []
    assert (newest["ends_at"], newest["receiver"]) == ("2026-03-01T10:05:00Z", "natterjack")
    for param, value in {"label": "host", "since": "soon", "limit": 0, "status": "x", "before": 2**70}.items():
        reply = site.stack.admin.get("/admin/alerts", params={param: value})
        assert (reply.status_code, reply.json()["error"]["param"]) == (400, param)


def test_only_admins_see_alerts(site):
    user = site.stack.new_client()
    for method, path in [
        *(("GET", f"/admin/alerts{rest}") for rest in ("", "/notifications", "/token")),
        *(("POST", f"/admin/alerts/notifications{rest}/resend") for rest in ("", "/1")),
    ]:
        assert user.request(method, path).status_code == 403
        assert site.stack.stranger.request(method, path, headers=BEARER).status_code == 401
