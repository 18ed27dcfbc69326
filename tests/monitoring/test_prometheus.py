"""The shipped rules in a real Prometheus, through a real Alertmanager, to a receiver."""

import json
import subprocess

import httpx
import yaml

from tests.alerts.payloads import TOKEN, WEBHOOK, json_url
from tests.harness.cluster import Cluster
from tests.harness.processes import Process, free_port, is_listening, wait_until
from tests.harness.provider import ScriptedServer, json_reply
from tests.harness.servers import NatsServers
from tests.harness.stack import ADMIN_KEY
from tests.monitoring.shipped import RULES, needs_prometheus

pytestmark = needs_prometheus


def test_the_rules_pass_their_unit_tests_and_each_has_one():
    tests = RULES.with_name("rules_test.yml")
    result = subprocess.run(["promtool", "test", "rules", tests], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    checks = [check for case in yaml.safe_load(tests.read_text())["tests"] for check in case["alert_rule_test"]]
    shipped = {rule["alert"] for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]}
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == shipped


def start_server(cluster, program, config, *flags):
    port, path = free_port(), cluster.folder / f"{program}.yml"
    path.write_text(json.dumps(config))
    command = [program, f"--config.file={path}", f"--web.listen-address=127.0.0.1:{port}", *flags]
    cluster.enter_context(Process(command, cluster.folder / f"{program}.log")).wait_for(lambda: is_listening(port))
    return port


def start_alertmanager(cluster, gateway):
    webhook = {"url": gateway.url + WEBHOOK, "http_config": {"authorization": {"credentials": TOKEN}}}
    config = {
        "route": {"receiver": "natterjack", "group_by": ["alertname"], "group_wait": "0s", "group_interval": "1s"},
        "receivers": [{"name": "natterjack", "webhook_configs": [webhook]}],
    }
    flags = ("--cluster.listen-address=", f"--storage.path={cluster.folder / 'alertmanager'}")
    return start_server(cluster, "prometheus-alertmanager", config, *flags)


def start_prometheus(cluster, ports, alertmanager_port):
    def at(*ports):
        return [{"targets": [f"127.0.0.1:{port}" for port in ports]}]

    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "alerting": {"alertmanagers": [{"static_configs": at(alertmanager_port)}]},
        "scrape_configs": [
            {"job_name": "any", "authorization": {"credentials": ADMIN_KEY}, "static_configs": at(*ports)}
        ],
    }
    return start_server(cluster, "prometheus", config, f"--storage.tsdb.path={cluster.folder / 'prometheus'}")


def test_a_stopped_worker_is_reported_through_our_own_webhook_and_then_resolves(tmp_path):
    with ScriptedServer(json_reply({})) as receiver, NatsServers(tmp_path / "nats") as nats:
        config = f'[alerts]\ntoken = "{TOKEN}"\n[[alerts.routes]]\nnotify = ["{json_url(receiver)}"]'
        with Cluster(tmp_path, nats.url, config) as cluster:
            gateway, worker_port = cluster.gateway(), free_port()
            cluster.worker("alerting", {"NATTERJACK_METRICS_PORT": worker_port})
            ledger = cluster.worker("ledger")
            gateway.wait_ready(alerting=1, ledger=1)
            port = start_prometheus(cluster, [gateway.port, worker_port], start_alertmanager(cluster, gateway))

            def query(expression):
                reply = httpx.get(
                    f"http://127.0.0.1:{port}/api/v1/query", params={"query": expression}, trust_env=False
                )
                return reply.is_success and reply.json()["data"]["result"]

            wait_until(lambda: query('natterjack_workers_alive{kind="ledger"} == 1'), 60)
            ledger.stop()
            wait_until(lambda: receiver.seen, 90, "the firing notification")
            cluster.worker("ledger")
            wait_until(lambda: receiver.seen[1:], 90, "the resolved notification")
            wait_until(lambda: query('natterjack_alert_attempts_total{outcome="sent",service="alerting"} == 2'))

    # Six kinds never ran here, and none of them is reported.
    firing, resolved = (exchange.body for exchange in receiver.seen)
    assert firing["title"] == "[FIRING:1] NatterjackWorkerDown (critical)"
    assert "Summary: No ledger worker is running" in firing["message"]
    assert resolved["title"] == "[RESOLVED:1] NatterjackWorkerDown (critical)"
