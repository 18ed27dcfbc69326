import json
import shutil

import helm_python
import jsonschema
import kubernetes_validate
import pytest
import yaml

from natterjack_bus.jetstream import CONSUMER
from natterjack_contracts import subjects
from natterjack_contracts.catalog import WORKER_KINDS
from natterjack_runtime import VERSION
from tests.deploy.manifests import CHART, ROOT, Release, example

OPERATORS = yaml.safe_load((ROOT / "tests/deploy/static/operator_schemas.yaml").read_text())
ODD_TEXT = '# é "quotes" {{ braces }} \\ \t\n  public_url = "http://a"\r\n\n'
VALUES = {
    "default": {},
    "small": example("small"),
    "production": example("production"),
    "bare": {
        "defaults": {"runAsUser": None},
        "workers": {kind: {"enabled": False} for kind in WORKER_KINDS},
        "migration": {"enabled": False},
        "disruptionBudget": {"enabled": False},
        "networkPolicy": {"enabled": False},
    },
    "customised": {
        "image": {"tag": "7", "pullSecrets": ["123"]},
        "existingSecret": "true",
        "settings": ODD_TEXT,
        "shutdown": {"drainSeconds": 0, "graceSeconds": 1_000_000},
        "defaults": {
            "env": {"NATTERJACK_BUS__QUEUE_SIZE": 2_000_000, "NATTERJACK_AUTH__SIGNUP": False, "NOTE": ODD_TEXT},
            "podLabels": {"team": "ai", "app.kubernetes.io/component": "taken"},
            "podAnnotations": {"note": ODD_TEXT},
            "tolerations": [{"key": "spot", "operator": "Exists"}],
            "serviceAccountName": "ai",
        },
        "gateway": {"env": {"NATTERJACK_S3_URL": "http://s3:8333"}},
        "workers": {
            "chat": {
                "nodeSelector": {"size": "large"},
                "volumes": [{"name": "models", "persistentVolumeClaim": {"claimName": "weights"}}],
                "volumeMounts": [{"name": "models", "mountPath": "/models"}],
            }
        },
        "service": {"type": "LoadBalancer", "annotations": {"a": "1"}},
        "ingress": {"enabled": True, "host": "ai.example.com", "annotations": {"nginx.org/proxy-read-timeout": "9s"}},
        "httpRoute": {"enabled": True, "parentRefs": [{"name": "public"}], "hostnames": ["ai.example.com"]},
        "disruptionBudget": {"maxUnavailable": "25%"},
        "networkPolicy": {"gatewayFrom": [{"podSelector": {}}], "metricsFrom": []},
    },
}


@pytest.fixture(scope="module")
def releases():
    return {name: Release(values) for name, values in VALUES.items()}


@pytest.fixture(params=VALUES)
def release(request, releases):
    return releases[request.param]


@pytest.mark.parametrize("name", VALUES)
def test_helm_lints_it(name):
    report = helm_python.lint(CHART, VALUES[name], strict=True)
    assert not report.get("errors"), report


def test_every_object_is_strictly_valid_on_the_oldest_and_newest_kubernetes(releases):
    distinct = {json.dumps(item): item for release in releases.values() for item in release.objects}
    for item in distinct.values():
        if item["kind"] in OPERATORS:
            jsonschema.validate(item, OPERATORS[item["kind"]])
        else:
            kubernetes_validate.validate(item, kubernetes_validate.utils.latest_version(), strict=True)
    for item in {item["kind"]: item for item in distinct.values() if item["kind"] not in OPERATORS}.values():
        kubernetes_validate.validate(item, "1.27", strict=True)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"gatway": {}}, "gatway"),
        ({"gateway": {"replica": 2}}, "replica"),
        ({"workers": {"chats": {"enabled": True}}}, "chats"),
        ({"workers": {"chat": {"replicas": 0}}}, "replicas"),
        ({"ingress": {"enabled": True}}, "host"),
        ({"keda": {"enabled": True}}, "natsMonitoringEndpoint"),
        ({"settings": {"port": 1}}, "settings"),
        ({"settings": "port = "}, "settings is not valid TOML"),
        ({"httpRoute": {"enabled": True}}, "parentRefs"),
        ({"image": {"digest": "latest"}}, "digest"),
        ({"image": {"digest": {"slim": "sha256:" + "0" * 64}}}, "image.digest.full"),
        ({"autoscaling": {"enabled": True, "maxReplicas": 1}}, "maxReplicas"),
    ],
)
def test_a_wrong_value_is_refused_by_name(values, named):
    with pytest.raises(helm_python.HelmError, match=named):
        Release(values)


def test_there_is_a_deployment_of_this_version_for_each_service(releases):
    assert releases["default"].all("Deployment").keys() == {"gateway", *WORKER_KINDS}
    assert releases["default"].container("gateway")["image"] == f"natterjack:{VERSION}-slim"


def test_pods_are_confined_and_have_what_they_mount(release):
    for name, pod in release.pods().items():
        container = release.container(name)
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["requests"]["cpu"] and container["resources"]["limits"]["memory"]
        volumes = [volume["name"] for volume in pod["spec"]["volumes"]]
        assert sorted(volumes) == sorted({mount["name"] for mount in container["volumeMounts"]})
        assert len(release.variables(name)) == len(container["env"])
    assert not release.all("Secret")


def test_selectors_find_their_own_pods(release):
    def selected(labels):
        return {name for name, pod in release.pods().items() if labels.items() <= pod["metadata"]["labels"].items()}

    for kind in ("Deployment", "PodDisruptionBudget"):
        for name, item in release.all(kind).items():
            assert selected(item["spec"]["selector"]["matchLabels"]) == {name}
    assert selected(release.all("Service")["gateway"]["spec"]["selector"]) == {"gateway"}
    for name, policy in release.all("NetworkPolicy").items():
        assert selected(policy["spec"]["podSelector"]["matchLabels"]) == ({name} - {"all"} or release.pods().keys())


def test_kubernetes_waits_longer_than_a_service_drains(release):
    for name, deployment in release.all("Deployment").items():
        variables = release.variables(name)
        needed = int(variables["NATTERJACK_GRACE_SECONDS"]) + 15
        needed += int(variables["NATTERJACK_DRAIN_SECONDS"]) if name == "gateway" else 0
        assert deployment["spec"]["template"]["spec"]["terminationGracePeriodSeconds"] == needed


def test_the_migration_needs_nothing_that_comes_after_it(releases):
    release = releases["production"]
    assert release.all("Job")["migrate"]["metadata"]["annotations"]["helm.sh/hook"] == "pre-install,pre-upgrade"
    assert release.pods()["migrate"]["spec"]["volumes"] == []
    reference = {"secretKeyRef": {"name": "postgres-app", "key": "uri"}}
    assert release.variables("migrate") == {"NATTERJACK_DATABASE_URL": reference}


def test_values_arrive_as_they_were_written_and_new_settings_restart_pods(releases):
    release = releases["customised"]
    assert release.all("ConfigMap")["settings"]["data"]["natterjack.toml"] == ODD_TEXT
    wanted = {"NATTERJACK_BUS__QUEUE_SIZE": "2000000", "NATTERJACK_AUTH__SIGNUP": "false", "NOTE": ODD_TEXT}
    assert wanted.items() <= release.variables("gateway").items()
    before, after = (r.pods()["chat"]["metadata"]["annotations"] for r in (releases["default"], release))
    assert before["checksum/settings"] != after["checksum/settings"]


def test_the_ingress_streams_and_links_name_its_host(releases):
    release = releases["production"]
    ingress, service = release.all("Ingress")["gateway"], release.all("Service")["gateway"]["metadata"]["name"]
    annotations = ingress["metadata"]["annotations"]
    assert annotations["nginx.ingress.kubernetes.io/proxy-buffering"] == "off"
    assert annotations["nginx.ingress.kubernetes.io/proxy-read-timeout"] == "3600"
    assert annotations["nginx.org/websocket-services"] == service
    assert annotations["projectcontour.io/response-timeout"] == "infinity"
    assert annotations["projectcontour.io/websocket-routes"] == ingress["spec"]["rules"][0]["http"]["paths"][0]["path"]
    assert ingress["spec"]["rules"][0]["http"]["paths"][0]["backend"]["service"]["name"] == service
    assert release.variables("gateway")["NATTERJACK_PUBLIC_URL"] == "https://ai.example.com"


def test_the_http_route_leads_to_the_service_with_no_time_limit(releases):
    (rule,) = releases["customised"].all("HTTPRoute")["gateway"]["spec"]["rules"]
    service = releases["customised"].all("Service")["gateway"]
    assert rule["backendRefs"] == [{"name": service["metadata"]["name"], "port": service["spec"]["ports"][0]["port"]}]
    assert rule["timeouts"] == {"request": "0s"}


@pytest.mark.parametrize("enabled", [True, False])
def test_a_copy_of_it_works_as_another_charts_dependency(tmp_path, releases, enabled):
    shutil.copytree(CHART, tmp_path / "charts/natterjack", symlinks=True)
    dependency = {"name": "natterjack", "version": "*", "condition": "natterjack.enabled"}
    parent = {"apiVersion": "v2", "name": "platform", "version": "1.0.0", "dependencies": [dependency]}
    (tmp_path / "Chart.yaml").write_text(json.dumps(parent))
    release = Release({"natterjack": VALUES["production"] | {"enabled": enabled}}, folder=tmp_path)
    assert release.objects == (releases["production"].objects if enabled else [])


def test_autoscalers_own_the_counts_and_watch_the_real_streams(releases):
    release = releases["production"]
    scalers = release.all("ScaledObject") | release.all("HorizontalPodAutoscaler")
    for name, deployment in release.all("Deployment").items():
        assert ("replicas" in deployment["spec"]) != (name in scalers)
        assert name not in scalers or scalers[name]["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert scalers.keys() == {"gateway", *WORKER_KINDS} - {"alerting"}
    for kind, scaler in release.all("ScaledObject").items():
        trigger = scaler["spec"]["triggers"][0]["metadata"]
        stream = subjects.log_stream(subjects.USAGE) if kind == "ledger" else subjects.queue_stream(kind)
        assert (trigger["stream"], trigger["consumer"]) == (stream, CONSUMER)


def test_monitoring_has_the_projects_rules_and_dashboard(releases):
    release = releases["production"]
    monitor, service = release.all("ServiceMonitor")["metrics"], release.all("Service")["metrics"]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["spec"]["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    assert monitor["metadata"]["labels"]["release"] == "kube-prometheus-stack"
    rules = yaml.safe_load((ROOT / "deploy/prometheus/rules.yml").read_text())
    assert release.all("PrometheusRule")["rules"]["spec"] == rules
    dashboard = (ROOT / "deploy/grafana/natterjack.json").read_text()
    assert release.all("ConfigMap")["dashboard"]["data"]["natterjack.json"] == dashboard


def test_the_longest_release_name_gives_valid_and_distinct_names():
    names = [(item["kind"], item["metadata"]["name"]) for item in Release(VALUES["production"], "a" * 53).objects]
    assert len(set(names)) == len(names)
    assert max(len(f"keda-hpa-{name}") for _, name in names) <= 63
