import re
import shutil
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import yaml

from natterjack_contracts.catalog import WORKER_KINDS
from tests.deploy.manifests import COMPOSE, ROOT, compose, compose_variables, fresh_env, mounts

OURS = {"gateway", *WORKER_KINDS}


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return fresh_env(tmp_path_factory.mktemp("env"))


@pytest.fixture(scope="module")
def project(secrets):
    return compose(secrets)


@pytest.fixture(scope="module")
def services(project):
    return project["services"]


def mounted_yaml(service, target):
    return yaml.safe_load((ROOT / mounts(service)[target]).read_text())


def test_it_follows_the_compose_specification():
    files = [COMPOSE, ROOT / "deploy/compose/publish-grafana.yaml"]
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", *files]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_a_plain_up_runs_every_worker_and_no_extra(services):
    started = {name for name, service in services.items() if "profiles" not in service}
    assert started == OURS | {"migrate", "nats", "postgres", "seaweedfs"}
    assert [services[kind]["command"] for kind in WORKER_KINDS] == [["worker", kind] for kind in WORKER_KINDS]


def test_only_the_gateway_is_published_and_workers_can_be_scaled(services):
    assert [name for name, service in services.items() if "ports" in service] == ["gateway"]
    assert [name for name, service in services.items() if {"container_name", "network_mode"} & service.keys()] == []


def test_all_that_is_named_exists(project, services):
    used = set()
    for service in services.values():
        for needed, wait in service.get("depends_on", {}).items():
            assert "profiles" not in services[needed]
            assert (wait["condition"] == "service_healthy") == ("test" in services[needed]["healthcheck"])
        assert set(service.get("secrets", [])) <= project["secrets"].keys()
        for source in mounts(service).values():
            if source.startswith("."):
                assert (ROOT / source).is_file()
            else:
                used.add(source)
    assert used == project["volumes"].keys()


def test_images_are_pinned_and_what_stays_up_has_a_health_check(services):
    for name, service in services.items():
        assert "build" in service or re.search(r":v?\d+\.\d+", service["image"])
        assert name == "migrate" or service["healthcheck"]["test"][0] == "CMD"


def test_no_secret_has_a_default(secrets, services):
    assert set(re.findall(r"\$\{(\w+):\?", COMPOSE.read_text())) == secrets.keys()
    for service in services.values():
        for name, value in service.get("environment", {}).items():
            if value and re.search("PASSWORD|SECRET|TOKEN|ADMIN_KEY|NATS_URL|DATABASE_URL", name):
                assert any(secret in value for secret in secrets.values()), name


@pytest.mark.parametrize("kind", WORKER_KINDS)
def test_a_worker_gets_only_the_secrets_that_it_uses(services, secrets, kind):
    dot_env = secrets | {"OPENAI_API_KEY": "the-openai-key", "ACME_KEY": "the-acme-key"}
    given = " ".join(compose_variables(services[kind], dot_env).values())
    wanted = {
        "conversion": [],
        "ledger": ["POSTGRES_PASSWORD"],
        "search": ["POSTGRES_PASSWORD"],
        "alerting": ["POSTGRES_PASSWORD", "ACME_KEY"],  # which might be a notification's address
    }.get(kind, ["OPENAI_API_KEY", "ACME_KEY"])
    assert {name for name, secret in dot_env.items() if secret in given} == {"NATS_PASSWORD", *wanted}


def test_the_server_itself_has_a_name_that_no_proxy_takes(services):
    for name in OURS:
        assert services[name]["extra_hosts"] == ["host.docker.internal:host-gateway"]
        assert "host.docker.internal" in services[name]["environment"]["no_proxy"].split(",")


def test_docker_waits_longer_than_a_service_drains(services):
    for name in OURS:
        grace = int(services[name]["environment"]["NATTERJACK_GRACE_SECONDS"])
        assert int(services[name]["stop_grace_period"].removesuffix("s")) >= grace + 15


def test_the_search_profile_is_wired(services):
    address = urlsplit(services["search"]["environment"]["NATTERJACK_SEARCH__SEARXNG_URL"])
    searxng = services[address.hostname]
    assert urlsplit(searxng["healthcheck"]["test"][-1]).port == address.port
    assert "json" in mounted_yaml(searxng, "/etc/searxng/settings.yml")["search"]["formats"]


def test_the_monitoring_profile_is_wired(project, services, secrets):
    def reaches(address):
        return urlsplit(services[address.hostname]["healthcheck"]["test"][-1]).port == address.port

    gateway = services["gateway"]["environment"]
    prometheus = mounted_yaml(services["prometheus"], "/etc/prometheus/prometheus.yml")
    (scraped,) = prometheus["scrape_configs"][0]["dns_sd_configs"]
    assert (set(scraped["names"]), str(scraped["port"])) == (OURS, gateway["NATTERJACK_METRICS_PORT"])
    assert reaches(urlsplit("//" + prometheus["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"][0]))

    alertmanager = mounted_yaml(services["alertmanager"], "/etc/alertmanager/alertmanager.yml")
    (webhook,) = alertmanager["receivers"][0]["webhook_configs"]
    (secret,) = services["alertmanager"]["secrets"]
    assert urlsplit(webhook["url"]).netloc == f"gateway:{gateway['NATTERJACK_PORT']}"
    assert webhook["http_config"]["authorization"]["credentials_file"] == f"/run/secrets/{secret}"
    assert secrets[project["secrets"][secret]["environment"]] == gateway["NATTERJACK_ALERTS__TOKEN"]

    grafana = services["grafana"]
    (source,) = mounted_yaml(grafana, "/etc/grafana/provisioning/datasources/natterjack.yml")["datasources"]
    (boards,) = mounted_yaml(grafana, "/etc/grafana/provisioning/dashboards/natterjack.yml")["providers"]
    assert reaches(urlsplit(source["url"]))
    assert f"{boards['options']['path']}/natterjack.json" in mounts(grafana)


@pytest.mark.parametrize(
    ("service", "check"),
    [("prometheus", ["promtool", "check", "config"]), ("alertmanager", ["amtool", "check-config"])],
)
def test_the_monitoring_tools_accept_their_files(services, service, check, tmp_path):
    if not shutil.which(check[0]):
        pytest.skip(f"{check[0]} comes with Debian's prometheus and prometheus-alertmanager")
    for target, source in mounts(services[service]).items():
        if source.startswith("."):
            shutil.copy(ROOT / source, tmp_path / target.removeprefix(f"/etc/{service}/"))
    result = subprocess.run([*check, tmp_path / f"{service}.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
