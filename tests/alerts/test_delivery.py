import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web

from natterjack_alerting.message import SUMMARY_MARK
from tests.alerts.payloads import alert, counts, heard, notifications, payload, post, unique, wait_until_sent
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, json_reply, openai_answer

PEER = "http://alertmanager-1.test:9093"


def states(messages):
    return [message["title"].strip("[").partition(":")[0] for message in messages]


@pytest.mark.parametrize(
    ("labels", "paths"),
    [
        ({}, ["/all"]),
        ({"team": "nobody"}, []),
        ({"severity": "critical", "env": "prod"}, ["/all", "/pager"]),
        ({"severity": "critical", "env": "preprod"}, ["/all"]),
        ({"severity": "critical", "env": "staging", "team": "nobody"}, ["/all", "/pager"]),
    ],
)
def test_an_alert_goes_once_to_each_destination_of_the_routes_that_it_matches(site, labels, paths):
    assert counts(post(site.stack, payload(alert(unique(), **labels)))) == (len(paths), 0)
    assert sorted(exchange.request.path for exchange in site.good.seen) == paths


def test_a_destination_hears_only_its_own_alerts_of_a_group(site):
    urgent, other = unique(), unique()
    post(site.stack, payload(alert(urgent, severity="critical", env="prod"), alert(other)))
    assert [len(heard(site.good, name, "/pager")) for name in (urgent, other)] == [1, 0]
    assert [len(heard(site.good, name, "/all")) for name in (urgent, other)] == [1, 1]


def test_a_pair_of_alertmanagers_is_heard_once(site):
    name = unique()
    bodies = [payload(alert(name)), payload(alert(name), sender=PEER)] * 3
    with ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda body: counts(post(site.stack, body)), bodies))
    assert sorted(replies) == [(0, 0)] * 5 + [(1, 0)]
    assert len(heard(site.good, name)) == 1


def test_firing_again_after_resolving_goes_out_but_a_lagging_peer_does_not(site):
    name = unique()
    for body in (
        payload(alert(name)),
        payload(alert(name, "resolved")),
        payload(alert(name), sender=PEER),
        payload(alert(name, starts="2026-03-01T10:06:00Z")),
        payload(alert(name, "resolved"), sender=PEER),
    ):
        post(site.stack, body)
    assert states(heard(site.good, name)) == ["FIRING", "RESOLVED", "FIRING"]


def test_a_failing_destination_retries_alone_and_keeps_its_order(site):
    name = unique()
    accepted = []

    async def refuse_the_first(exchange):
        if len(site.flaky.seen) == 1:
            return web.Response(status=503)
        accepted.append(exchange.body)
        return web.json_response({})

    site.flaky.script = refuse_the_first
    assert counts(post(site.stack, payload(alert(name, team="flaky")))) == (1, 1)
    post(site.stack, payload(alert(name, "resolved", team="flaky")))
    wait_until_sent(site.stack, name, 4)
    assert states(accepted) == states(heard(site.good, name)) == ["FIRING", "RESOLVED"]


def test_what_never_gets_through_is_listed_and_can_be_sent_again(site):
    name, lost = unique(), unique()
    site.flaky.script = error_reply(500, "url-path-secret is broken")
    post(site.stack, payload(alert(name, team="flaky")))
    assert counts(post(site.stack, payload(alert(lost, team="unreachable")))) == (0, 1)
    [failed] = wait_until(lambda: notifications(site.stack, name, state="failed"))
    assert (failed["destination"], failed["last_error"]) == ("flaky/1 (json)", "The destination answered 500.")
    assert failed["attempts"] == len(heard(site.flaky, name)) > 1
    [unreached] = wait_until(lambda: notifications(site.stack, lost, state="failed"))
    assert "can't be reached" in unreached["last_error"]

    site.flaky.reset()
    resend = f"/admin/alerts/notifications/{failed['id']}/resend"
    assert site.stack.admin.post(resend).status_code == 200
    wait_until_sent(site.stack, name, 2)
    assert len(heard(site.flaky, name)) == len(heard(site.good, name)) == 1
    assert site.stack.admin.post(resend).status_code == 409
    for unknown in (10**6, 10**30):
        assert site.stack.admin.post(f"/admin/alerts/notifications/{unknown}/resend").status_code == 404
    assert site.stack.admin.post("/admin/alerts/notifications/resend").json() == {"queued": 1}

    shown = site.stack.admin.get("/admin/alerts/notifications").text + site.stack.admin.get("/metrics").text
    for secret in ("url-password", "url-path-secret"):
        assert secret not in shown
        assert site.stack.files_holding(secret) == []


def test_a_redirect_is_not_a_delivery(site):
    name = unique()
    site.flaky.script = json_reply({}, 307, {"Location": f"{site.good.url}/sign-in"})
    assert counts(post(site.stack, payload(alert(name, team="flaky")))) == (1, 1)
    assert heard(site.good, name, "/sign-in") == []
    site.flaky.reset()
    wait_until_sent(site.stack, name, 2)


def test_a_summary_is_marked_defused_and_written_once_for_all_destinations(site):
    name = unique()
    site.model.script = openai_answer(["Free some space, ", "@everyone"])
    assert counts(post(site.stack, payload(alert(name, team="summarised")))) == (2, 0)
    for message in heard(site.good, name):
        assert f"{SUMMARY_MARK}: Free some space, @\u200beveryone" in message["message"]
    post(site.stack, payload(alert(name, "resolved", team="summarised")))
    assert len(heard(site.model, name)) == 1
    assert site.stack.sql("SELECT id FROM alert_notifications WHERE summary IS NOT NULL") == []


@pytest.mark.parametrize(
    "model", [error_reply(400, "no"), openai_answer(gate=threading.Event())], ids=["refusing", "silent"]
)
def test_an_alert_goes_out_without_the_summary_that_a_model_owes(site, model):
    name = unique()
    site.model.script = model
    wait_until(site.stack.is_ready)
    assert counts(post(site.stack, payload(alert(name, team="summarised")))) == (2, 0)
    assert len(heard(site.model, name)) == 1
    assert not any(SUMMARY_MARK in message["message"] for message in heard(site.good, name))
