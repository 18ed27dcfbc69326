import json
import re
import subprocess

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.alerts.payloads import alert, payload, post, unique
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, openai_answer
from tests.monitoring.shipped import DASHBOARD, RULES, needs_prometheus


def samples(stack):
    text = stack.admin.get("/metrics").raise_for_status().text
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def total(found, name, **labels):
    return sum(s.value for s in found if s.name == f"natterjack_{name}" and labels.items() <= s.labels.items())


def chat(client, text="Hello", model="fast", **fields):
    body = {"model": model, "messages": [{"role": "user", "content": text}], **fields}
    return client.post("/v1/chat/completions", json=body)


def dashboard_queries():
    return [target["expr"] for panel in json.loads(DASHBOARD.read_text())["panels"] for target in panel["targets"]]


def test_a_chat_is_counted_with_its_tokens_cost_and_first_token(watched):
    stack, before = watched.stack, samples(watched.stack)
    assert chat(stack.admin, stream=True).status_code == 200
    watched.model.script = error_reply(400, "no")
    assert chat(stack.admin).status_code == 400

    def grown(name, **labels):
        return total(samples(stack), name, **labels) - total(before, name, **labels)

    wait_until(lambda: grown("jobs_total", operation="chat.complete") == 2)
    assert grown("http_requests_total", route="/v1/chat/completions", status="200") == 1
    assert grown("http_errors_total", code="invalid_request") == 1
    assert [grown("tokens_total", model="fast", direction=way) for way in ("input", "output")] == [10, 3]
    assert grown("cost_eur_total", model="fast") == pytest.approx((10 * 0.5 + 3 * 1.5) / 1e6)
    assert grown("first_token_seconds_count", model="fast") == 1


def test_every_process_is_in_one_scrape_and_only_its_kinds_are_expected(watched):
    found = samples(watched.stack)
    services = {s.labels["service"] for s in found if s.name == "natterjack_cpu_seconds_total" and s.value > 0}
    assert services == {"gateway", "chat", "ledger", "alerting"}
    assert {s.labels["kind"] for s in found if s.name == "natterjack_worker_expected"} == services - {"gateway"}
    assert [total(found, "workers_alive", kind=kind) for kind in ("chat", "image")] == [1, 0]


def test_a_queue_shows_its_depth_and_age_while_its_worker_is_paused(watched):
    stack, ledger = watched.stack, watched.stack.child("ledger")
    ledger.suspend()
    try:
        chat(stack.admin)
        wait_until(lambda: total(samples(stack), "queue_oldest_seconds", kind="ledger") > 0)
        assert total(samples(stack), "queue_depth", kind="ledger") >= 1
    finally:
        ledger.resume()
    wait_until(lambda: total(samples(stack), "queue_depth", kind="ledger") == 0 and stack.is_ready())


def test_nothing_that_a_client_sends_becomes_a_label(watched):
    stack = watched.stack

    def exercise(mark):
        watched.model.script = openai_answer([mark])
        client = stack.client(stack.new_key(name=mark)["key"])
        chat(client, mark, user=mark)
        chat(client, mark, model=mark)
        for path in (f"/{mark}", f"/v1/models/{mark}", f"/v1/streams/{mark}", f"/admin/keys/{mark}?{mark}=1"):
            client.get(path, headers={"X-Request-Id": mark})
            client.put(path)
        post(stack, payload(alert(mark, severity=mark), receiver=mark))
        return {(s.name, *sorted(s.labels.items())) for s in samples(stack)}

    exercise(unique("private"))
    series = exercise(unique("private"))
    assert exercise(unique("private")) == series
    assert "private" not in str(series)


def test_metrics_need_the_admin_key_except_on_their_own_port(watched):
    stack = watched.stack
    assert [client.get("/metrics").status_code for client in (stack.stranger, stack.new_client())] == [401, 403]
    own_port = f"http://127.0.0.1:{watched.metrics_port}"
    assert 'service="chat"' in stack.stranger.get(f"{own_port}/metrics").text
    assert stack.stranger.get(f"{own_port}/health/live").status_code == 200
    assert stack.stranger.get(f"{own_port}/admin/keys").status_code == 404


def test_each_metric_and_label_that_the_rules_and_the_dashboard_name_exists(watched):
    stack = watched.stack
    chat(stack.admin, stream=True)
    chat(stack.admin, model="unknown")
    post(stack, payload(alert(unique())))
    rules = [rule["expr"] for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]
    queries = [*rules, *dashboard_queries()]
    named = set(re.findall(r"natterjack_\w+", " ".join(queries)))
    assert len(named) > 15
    wait_until(lambda: named <= {sample.name for sample in samples(stack)}, 20, f"all of {named}")
    found = samples(stack)
    for query in queries:
        labels = {label for s in found if s.name in re.findall(r"\w+", query) for label in s.labels}
        used = re.findall(r'(\w+)(?:=|=~|!~)"', query) + re.findall(
            r"\w+", " ".join(re.findall(r"by \((.*?)\)", query))
        )
        assert set(used) <= labels | {"namespace", "instance"}, query


@needs_prometheus
def test_prometheus_accepts_the_scrape_and_the_dashboards_queries(watched, tmp_path):
    scrape = watched.stack.admin.get("/metrics").text
    result = subprocess.run(["promtool", "check", "metrics"], input=scrape, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    rules = [{"record": "panel", "expr": query.replace("$__rate_interval", "5m")} for query in dashboard_queries()]
    (tmp_path / "panels.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    result = subprocess.run(["promtool", "check", "rules", tmp_path / "panels.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
