"""What compose.yaml and the chart would run, against real NATS, PostgreSQL and S3."""

import json
import re
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import httpx
import psycopg
import pytest
import yaml

from natterjack_contracts.catalog import WORKER_KINDS
from natterjack_runtime.settings import StartError
from tests.deploy.manifests import ROOT, Release, compose, example, fresh_env, image, mounts
from tests.deploy.workloads import SCRIPTS, Container, chart_workload, compose_workload
from tests.harness.processes import Process, clean_environment, free_port, wait_until
from tests.harness.provider import acme_config
from tests.harness.servers import NatsServers

SERVICES = ("gateway", *WORKER_KINDS)
IMAGE_CHECK = json.loads(image("slim")["HEALTHCHECK"][0].partition("CMD")[2])
pytestmark = pytest.mark.timeout(400)


def answers(url):
    try:
        return httpx.get(url, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


@contextmanager
def compose_server(program, service, folder, changes, more=()):
    """The service's own command, variables and files, with `changes` made to their text."""

    def localise(text):
        return re.sub("|".join(map(re.escape, changes)), lambda found: str(changes[found[0]]), text)

    (folder / "data").mkdir(parents=True)
    changes = {"0.0.0.0": "127.0.0.1", "/data": folder / "data"} | changes
    for target, source in mounts(service).items():
        if source.startswith("."):
            (folder / "mounted").write_text(localise((ROOT / source).read_text()))
            changes[target] = folder / "mounted"
    command = [SCRIPTS / program, *map(localise, service["command"]), *more]
    with Process(command, folder / "log", clean_environment(**service["environment"]), cwd=folder) as process:
        process.wait_for(lambda: answers(localise(service["healthcheck"]["test"][-1])))
        yield


@contextmanager
def deployed(workloads, folder, hosts):
    with Container(workloads["migrate"], folder, hosts) as migration:
        assert migration.popen.wait(120) == 0, migration.output
    with ExitStack() as stack:
        containers = {name: stack.enter_context(Container(workloads[name], folder, hosts)) for name in SERVICES}
        for container in containers.values():
            container.wait_healthy()
        yield containers


def use_it(containers, provider):
    gateway = containers["gateway"]
    assert gateway.ports[gateway.workload.serves] == gateway.endpoint.port
    endpoint = gateway.endpoint
    endpoint.admin = endpoint.client(gateway.settings.admin_key)
    for kind in WORKER_KINDS:
        wait_until(lambda kind=kind: endpoint.workers_alive(kind) == 1, what=kind)
    key = endpoint.new_key()
    messages = [{"role": "user", "content": "Hi"}]
    stream = endpoint.openai(key["key"]).chat.completions.create(model="fast", messages=messages, stream=True)
    assert "".join(choice.delta.content or "" for chunk in stream for choice in chunk.choices) == "Hello there!"
    assert provider.seen[-1].headers["Authorization"] == "Bearer acme-secret-key"
    wait_until(lambda: endpoint.key_state(key)["requests"] == 1, what="the ledger")

    client = endpoint.client(key["key"])
    content = b"name,legs\nnatterjack,4\n"
    stored = client.post("/api/files/upload", files={"file": ("toads.csv", content)}).raise_for_status().json()
    assert client.get(f"/api/files/{stored['objectName']}").content == content


def stop_cleanly(containers):
    for container in containers.values():
        container.popen.terminate()
    assert {name: container.popen.wait(90) for name, container in containers.items()} == dict.fromkeys(SERVICES, 0)


def test_compose(tmp_path, postgres, provider):
    dot_env = fresh_env(tmp_path) | {"NATS_PASSWORD": "1e9" + "0" * 45}  # NATS must not read it as a number
    services = compose(dot_env)["services"]
    workloads = {n: compose_workload(n, services[n], dot_env, acme_config(provider)) for n in ("migrate", *SERVICES)}

    made = services["postgres"]["environment"]
    url = urlsplit(services["gateway"]["environment"]["NATTERJACK_DATABASE_URL"])
    assert (url.username, url.password) == (made["POSTGRES_USER"], made["POSTGRES_PASSWORD"])
    server_url = postgres.new_database()
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE {url.username} LOGIN PASSWORD '{url.password}'")
        connection.execute(f"CREATE DATABASE {made['POSTGRES_DB']} OWNER {url.username}")

    nats_port, s3_port = free_port(), free_port()
    hosts = {
        "nats:4222": f"127.0.0.1:{nats_port}",
        "seaweedfs:8333": f"127.0.0.1:{s3_port}",
        "postgres:5432": urlsplit(server_url).netloc.rpartition("@")[2],
        "searxng:8080": f"127.0.0.1:{free_port()}",  # its profile is off
    }
    nats_ports = {"4222": nats_port, ":8222": f":{free_port()}"}
    parts = ("master.port", "volume.port", "filer.port")
    inner_ports = [f"-{name}={free_port()}" for name in (*parts, *(f"{part}.grpc" for part in (*parts, "s3.port")))]
    with (
        compose_server("nats-server", services["nats"], tmp_path / "nats", nats_ports),
        compose_server("weed", services["seaweedfs"], tmp_path / "s3", {"8333": s3_port}, inner_ports),
        deployed(workloads, tmp_path, hosts) as containers,
    ):
        for name, container in containers.items():
            container.run(services[name]["healthcheck"]["test"][1:]).check_returncode()
            container.run(IMAGE_CHECK).check_returncode()
        use_it(containers, provider)
        doctor = containers["gateway"].run(["natterjack", "doctor"])
        assert doctor.returncode == 0 and re.search("^warn +searxng", doctor.stdout, re.MULTILINE), doctor.stdout
        assert httpx.get(f"http://127.0.0.1:{s3_port}/natterjack", trust_env=False).status_code == 403

        receivers = yaml.safe_load((ROOT / "deploy/compose/alertmanager.yml").read_text())["receivers"]
        webhook = urlsplit(receivers[0]["webhook_configs"][0]["url"]).path
        alert = {"status": "firing", "labels": {"alertname": "Test"}, "startsAt": "2026-01-01T00:00:00Z"}
        alertmanager = containers["gateway"].endpoint.client(dot_env["ALERT_TOKEN"])
        alertmanager.post(webhook, json={"version": "4", "status": "firing", "alerts": [alert]}).raise_for_status()

        with Container(replace(workloads["chat"], name="chat-2"), tmp_path, hosts) as replica:
            replica.wait_for(lambda: containers["gateway"].endpoint.workers_alive("chat") == 2)
        assert "404" in containers["chat"].run([*IMAGE_CHECK, "http://127.0.0.1:9464/health/redy"]).stderr
        stop_cleanly(containers)
        assert containers["chat"].run(IMAGE_CHECK).returncode == 1


@pytest.fixture
def chart(tmp_path, postgres, s3, provider):
    """The production example's workloads, on a NATS cluster."""
    values = example("production") | {"settings": acme_config(provider), "shutdown": {"drainSeconds": 1}}
    release = Release(values | {"publicUrl": "http://127.0.0.1:1"})
    with NatsServers(tmp_path / "nats", count=3) as nats:
        own = {f"NATTERJACK_{name}": f"the-{name}" for name in ("ADMIN_KEY", "SECRET_KEY", "ALERTS__TOKEN")}
        secrets = {
            "natterjack": own | s3.environment() | {"NATTERJACK_NATS_URL": nats.url},
            "postgres-app": {"uri": postgres.new_database()},
        }
        yield {name: chart_workload(name, release, secrets) for name in release.pods()}


def test_the_chart(chart, tmp_path, provider):
    with deployed(chart, tmp_path, {}) as containers:
        use_it(containers, provider)
        for name, container in containers.items():
            metrics = httpx.get(f"http://127.0.0.1:{container.ports[9464]}/metrics", trust_env=False, verify=False)
            assert f'service="{name}"' in metrics.text
        stop_cleanly(containers)


@pytest.mark.parametrize("misspelt", ["NATTERJACK_S3_URI", "NATTERJACK_BUS__REPLICA", "NATTERJACK_SETTINGS"])
def test_a_misspelt_variable_would_fail_these_tests(chart, tmp_path, misspelt):
    with pytest.raises((StartError, AssertionError), match=f"{misspelt}|bus.replica"):
        Container(replace(chart["chat"], variables=chart["chat"].variables | {misspelt: "3"}), tmp_path, {})


def test_a_misspelt_probe_would_fail_these_tests(chart, tmp_path):
    ledger = replace(chart["ledger"], probes=[(9464, "/health/redy")])
    with Container(ledger, tmp_path, {}) as container, pytest.raises(AssertionError, match="/health/redy with 404"):
        container.wait_healthy()
