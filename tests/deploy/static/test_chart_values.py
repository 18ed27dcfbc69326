"""What the pods get when values, `defaults` and `settings` meet."""

import json
import re
import shutil

import pytest
import yaml

from natterjack_chat.defaults import VARIABLES
from natterjack_contracts.catalog import WORKER_KINDS
from natterjack_runtime.settings import Settings, load_settings
from natterjack_runtime.settings.references import WORKERS_USING
from tests.deploy.manifests import CHART, Release

SERVICES = ("gateway", *WORKER_KINDS)
INGRESS = {"ingress": {"enabled": True, "host": "ai.example.com"}}
CORE = ("ADMIN_KEY", "SECRET_KEY", "ALERTS__TOKEN", "NATS_URL", "DATABASE_URL")
REQUIRED = [f"NATTERJACK_{name}" for name in (*CORE, "S3_URL", "S3_ACCESS_KEY", "S3_SECRET_KEY")]
SLIM, FULL = "sha256:" + "1" * 64, "sha256:" + "2" * 64


def for_each_service(own):
    return {"gateway": own, "workers": dict.fromkeys(WORKER_KINDS, own)}


def secret(*more):
    return {name: f"json://{name}/" for name in (*REQUIRED, *more)}


def loaded(release, name, folder, secrets=None):
    """The settings that the service would start with."""
    (folder / "settings.toml").write_text(release.all("ConfigMap")["settings"]["data"]["natterjack.toml"])
    variables = release.environment(name, secrets or {"natterjack": secret()})
    return load_settings(folder / "settings.toml", variables, worker=None if name == "gateway" else name)


@pytest.mark.parametrize(
    ("image", "slim", "full"),
    [
        ({"tag": "ab12"}, "ab12-slim", "ab12-full"),
        ({"tag": "7", "digest": {"slim": SLIM, "full": FULL}}, f"7-slim@{SLIM}", f"7-full@{FULL}"),
        ({"tag": "7", "digest": FULL}, f"7-slim@{FULL}", f"7-full@{FULL}"),
        ({"tag": f"7@{FULL}"}, f"7-slim@{FULL}", f"7-full@{FULL}"),
    ],
)
def test_a_tag_or_a_digest_reaches_the_pods(image, slim, full):
    release = Release({"image": image})
    images = [release.container(name)["image"] for name in ("migrate", "gateway", "chat")]
    assert images == [f"natterjack:{slim}", f"natterjack:{slim}", f"natterjack:{full}"]


@pytest.mark.parametrize("part", ["limits", "requests"])
def test_null_removes_a_limit_or_a_request_and_leaves_the_rest(part):
    usual, without = Release(), Release(for_each_service({"resources": {part: None}}))
    no_memory = Release(for_each_service({"resources": {part: {"memory": None}}}))
    for name in SERVICES:
        before, after, smaller = (release.container(name)["resources"] for release in (usual, without, no_memory))
        assert not after.pop(part, None) and after | {part: before[part]} == before
        assert smaller[part] | {"memory": before[part]["memory"]} == before[part] != smaller[part]


def test_a_default_limit_still_reaches_a_worker_that_has_others():
    release = Release({"defaults": {"resources": {"limits": {"cpu": 2}}}})
    assert release.container("chat")["resources"]["limits"] == {"cpu": 2, "memory": "2Gi"}


def test_conversion_has_room_for_its_parsers_and_itself():
    limit = yaml.safe_load((CHART / "values.yaml").read_text())["workers"]["conversion"]["resources"]["limits"]
    parsers = Settings().conversion
    assert int(limit["memory"].removesuffix("Gi")) * 1024 >= parsers.concurrency * parsers.memory_megabytes + 512


def test_volumes_add_up_and_each_path_is_mounted_once():
    def claims(**paths):
        return {
            "volumes": [{"name": name, "persistentVolumeClaim": {"claimName": name}} for name in paths],
            "volumeMounts": [{"name": name, "mountPath": path} for name, path in paths.items()],
        }

    def mounted(name):
        volumes, mounts = release.pods()[name]["spec"]["volumes"], release.container(name)["volumeMounts"]
        assert sorted(volume["name"] for volume in volumes) == sorted(mount["name"] for mount in mounts)
        own = {volume["name"] for volume in volumes if "persistentVolumeClaim" in volume}
        return sorted(f"{m['mountPath']}={m['name'] if m['name'] in own else 'chart'}" for m in mounts)

    workers = {
        "chat": claims(weights="/models"),
        "conversion": claims(scratch="/tmp/", other="/ca"),
        "image": claims(tmp="/tmp"),
        "ledger": claims(),
    }
    release, settings = Release({"defaults": claims(ca="/ca"), "workers": workers}), "/etc/natterjack=chart"
    assert mounted("gateway") == ["/ca=ca", settings, "/tmp=chart"]
    assert mounted("chat") == ["/ca=ca", settings, "/models=weights", "/tmp=chart"]
    assert mounted("conversion") == ["/ca=other", settings, "/models=chart", "/tmp/=scratch"]
    assert mounted("image") == ["/ca=ca", settings, "/tmp=tmp"]
    assert mounted("ledger") == [settings, "/tmp=chart"]
    assert mounted("migrate") == ["/ca=ca"]


def test_kubernetes_waits_for_the_grace_time_wherever_it_is_set(tmp_path):
    workers = {
        "conversion": {"env": {"NATTERJACK_GRACE_SECONDS": "600"}},
        "ledger": {"env": {"NATTERJACK_GRACE_SECONDS": 0}},
    }
    release = Release({"settings": "grace_seconds = 99.5\ndrain_seconds = 3", "workers": workers})
    for name, grace, waited in [
        ("gateway", 99.5, 118),
        ("chat", 99.5, 115),
        ("conversion", 600, 615),
        ("ledger", 0, 15),
    ]:
        assert loaded(release, name, tmp_path).grace_seconds == grace
        assert release.pods()[name]["spec"]["terminationGracePeriodSeconds"] == waited


def test_settings_beat_the_charts_own_variables(tmp_path):
    text = 'public_url = "https://ai.example.com"\nbus = {replicas = 3}\n[auth]\nforwarding_proxies = ["10.1.0.0/16"]'
    settings = loaded(Release(INGRESS | {"settings": text}), "gateway", tmp_path)
    assert (settings.public_url, settings.bus.replicas) == ("https://ai.example.com", 3)
    assert settings.auth.forwarding_proxies == ["10.1.0.0/16"]


@pytest.mark.parametrize(
    ("values", "believed"),
    [
        ({}, False),
        (INGRESS, True),
        ({"httpRoute": {"enabled": True, "parentRefs": [{"name": "public"}]}}, True),
        (INGRESS | {"forwardingProxies": []}, False),
        (INGRESS | {"forwardingProxies": None, "httpRoute": None}, False),  # as under --reuse-values
    ],
)
def test_the_controllers_forwarded_headers_are_believed(tmp_path, values, believed):
    auth = loaded(Release(values), "gateway", tmp_path).auth
    assert ("10.0.0.0/8" in auth.forwarding_proxies, auth.trusted_proxies) == (believed, [])


def test_each_worker_gets_the_secrets_that_it_uses_and_starts_with_them(tmp_path):
    text = """
        providers.acme = {preset = "groq", api_key = "env:ACME_KEY"}
        providers.voice = {preset = "openai", api_key = "env:OPENAI_API_KEY"}
        providers.aws = {kind = "bedrock", region = "eu-central-1"}
        providers.ears = {preset = "groq"}
        models.fast = {routes = ["acme/a"]}
        models.listener = {task = "transcription", routes = ["ears/a"]}
        models.reader = {task = "speech", routes = ["voice/a"]}
        tracing.endpoint = "env:TRACES"
        [alerts]
        token = "env:HOOK"
        [[alerts.routes]]
        notify = ["env:NOTIFY"]
    """
    keys = secret("ACME_KEY", "OPENAI_API_KEY", "GEMINI_API_KEY", "TRACES", "HOOK", "NOTIFY", "HF_TOKEN", "EXTRA")
    keys |= secret("AWS_SECRET_ACCESS_KEY", ears := "NATTERJACK_PROVIDERS__EARS__API_KEY", "UNKNOWN", "LISTED")
    references = {name: {"name": "other", "key": name} for name in ("NATTERJACK_DATABASE_URL", "NOTIFY", "EXTRA")}
    secrets = {"natterjack": {name: value for name, value in keys.items() if name not in references}, "other": keys}
    release = Release({"settings": text, "secretRefs": references, "workers": {"image": {"secretKeys": ["LISTED"]}}})
    everyones = {"NATTERJACK_NATS_URL", "TRACES", "EXTRA"}
    wanted = {
        "gateway": keys,
        "chat": ["ACME_KEY", "OPENAI_API_KEY", "GEMINI_API_KEY", "HF_TOKEN", "AWS_SECRET_ACCESS_KEY", ears],
        "speech": ["OPENAI_API_KEY", "HF_TOKEN"],
        "transcription": ["HF_TOKEN", ears],
        "image": ["LISTED"],
        "conversion": [],
        "ledger": ["NATTERJACK_DATABASE_URL"],
        "search": ["NATTERJACK_DATABASE_URL"],
        "alerting": ["NATTERJACK_DATABASE_URL", "NOTIFY"],
    }
    for name in SERVICES:
        given = release.environment(name, secrets).values()
        assert {key for key, value in keys.items() if value in given} == {*everyones, *wanted[name]}, name
        assert loaded(release, name, tmp_path, secrets).models.keys() == {"fast", "reader", "listener"}


def test_settings_that_helm_finds_in_the_secret_go_to_the_workers_that_use_them(tmp_path):
    keys = secret(
        "NATTERJACK_PROVIDERS__OWN__HEADERS", "NATTERJACK_CONVERSION__MAX_PAGES", "NATTERJACK_AUTH__OIDC", "X"
    )
    template = shutil.copytree(CHART, tmp_path / "chart") / "templates/_secrets.tpl"
    found = f"(fromJson `{json.dumps({'data': keys})}`)"  # what a cluster would answer
    template.write_text(re.sub(r"\(lookup [^)]*\)", lambda _: found, template.read_text()))
    release = Release(folder=tmp_path / "chart")
    given = {kind: release.environment(kind, {"natterjack": keys}) for kind in WORKER_KINDS}
    users = [{kind for kind in WORKER_KINDS if name in given[kind]} for name in keys if name not in REQUIRED]
    assert users == [{"chat"}, set(WORKER_KINDS), set(), set()]


def test_the_chat_worker_gets_the_variables_that_add_a_provider():
    assert {name for pair in VARIABLES.values() for name in pair} <= Release().variables("chat").keys()


def test_the_chart_and_the_loader_agree_on_who_uses_what():
    release = Release({"settings": "\n".join(f'{name} = "env:FOR_{name}"' for name in WORKERS_USING)})
    secrets = {"natterjack": secret(*(f"FOR_{name}" for name in WORKERS_USING))}
    given = {kind: release.environment(kind, secrets) for kind in WORKER_KINDS}
    for name, workers in WORKERS_USING.items():
        assert {kind for kind in WORKER_KINDS if given[kind].get(f"FOR_{name}")} == set(workers), name
