"""Bodies as Alertmanager writes them, and a receiver's view of what came of them."""

import secrets

from tests.harness.processes import wait_until

TOKEN = "webhook-token-for-tests"
WEBHOOK = "/webhooks/prometheus"


def unique(name="Alert"):
    return f"{name}{secrets.token_hex(4)}"


def alert(name, status="firing", *, starts="2026-03-01T10:00:00.123456789Z", annotations=None, **labels):
    return {
        "status": status,
        "labels": {"alertname": name, **labels},
        "annotations": {"summary": "The disk is full"} if annotations is None else annotations,
        "startsAt": starts,
        "endsAt": "2026-03-01T10:05:00Z" if status == "resolved" else "0001-01-01T00:00:00Z",
        "generatorURL": "http://prometheus.test:9090/graph?g0.expr=up+%3D%3D+0&g0.tab=1",
    }


def payload(*alerts, sender="http://alertmanager-0.test:9093", **fields):
    return {
        "version": "4",
        "receiver": "natterjack",
        "status": "firing" if any(each["status"] == "firing" for each in alerts) else "resolved",
        "alerts": list(alerts),
        "groupKey": f'{{}}:{{alertname="{alerts[0]["labels"]["alertname"]}"}}',
        "externalURL": sender,
        "truncatedAlerts": 0,
        **fields,
    }


def post(endpoint, body):
    reply = endpoint.stranger.post(WEBHOOK, json=body, headers={"Authorization": f"Bearer {TOKEN}"})
    assert reply.status_code == 200, reply.text
    return reply.json()


def counts(reply):
    return reply["notifications_sent"], reply["notifications_queued"]


def json_url(server, path="notify"):
    return f"json://127.0.0.1:{server.port}/{path}"


def heard(server, name, path=None):
    """The messages that name this alert, in the order that they came."""
    return [e.body for e in list(server.seen) if name in e.raw.decode() and path in (None, e.request.path)]


def notifications(endpoint, name, **query):
    listed = endpoint.admin.get("/admin/alerts/notifications", params={"limit": 1000, **query}).raise_for_status()
    return [each for each in listed.json() if name in each["title"]]


def wait_until_sent(endpoint, name, count):
    wait_until(lambda: len(notifications(endpoint, name, state="sent")) == count, 90, f"{count} notifications")
