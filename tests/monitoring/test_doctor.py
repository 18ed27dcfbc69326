import json
import subprocess

from tests.harness.processes import clean_environment, free_port
from tests.harness.provider import ScriptedServer, error_reply
from tests.harness.servers import NatsServers
from tests.harness.stack import NATTERJACK


def doctor(folder, config, *flags, **env):
    (folder / "settings.toml").write_text(f"port = {free_port()}\n{config}")
    command = [*NATTERJACK, "doctor", "--config", folder / "settings.toml", "--data", folder / "data", *flags]
    return subprocess.run(command, env=clean_environment(**env), capture_output=True, text=True, timeout=120)


def by_check(result):
    assert result.stderr == ""
    return {finding["check"]: finding for finding in json.loads(result.stdout)}


def test_a_healthy_install_passes_and_no_model_is_run(watched):
    result = watched.stack.cli("doctor", "--json")
    states = {check: finding["state"] for check, finding in by_check(result).items()}
    assert result.returncode == 0, result.stdout
    for check in ("settings", "database", "blobs", "nats", "gateway", "worker chat", "provider acme", "tracing"):
        assert states[check] == "ok"
    assert states["worker image"] == "warn"
    assert "for ever (set usage.retention_days" in by_check(result)["retention"]["detail"]
    assert watched.model.seen == []
    assert [path for path in (watched.stack.data / "blobs").rglob("*") if path.is_file()] == []


def test_each_failure_says_how_to_mend_it_and_shows_no_secret(tmp_path):
    closed = f"127.0.0.1:{free_port()}"
    with ScriptedServer(on_get=error_reply(401, "a-secret is wrong")) as provider:
        config = f"""
nats_url = "nats://user:a-secret@{closed}"
database_url = "postgresql://user:a-secret@{closed}/natterjack"
s3_url = "http://{closed}"
s3_access_key = "access"
s3_secret_key = "a-secret"
providers.refusing = {{ base_url = "{provider.url}/v1", api_key = "a-secret" }}
providers.absent = {{ base_url = "http://user:a-secret@{closed}/v1" }}
providers.painter = {{ kind = "sdapi", base_url = "http://{closed}" }}
search.searxng_url = "http://{closed}"
alerts.routes = [{{ notify = ["tgram://a-secret"] }}]
"""
        result = doctor(tmp_path, config, "--json")
    findings = by_check(result)
    assert result.returncode == 1
    assert "a-secret" not in result.stdout
    for check, advice in {
        "settings": "route-1/1",
        "nats": "NATTERJACK_NATS_URL",
        "database": "NATTERJACK_DATABASE_URL",
        "blobs": "NATTERJACK_S3_URL",
        "provider refusing": "providers.refusing.api_key",
        "provider absent": "providers.absent.base_url",
        "provider painter": "providers.painter.base_url",
        "searxng": "search.searxng_url",
    }.items():
        assert findings[check]["state"] == "fail"
        assert advice in (findings[check]["fix"] or findings[check]["detail"])


def test_missing_workers_and_jetstream_and_an_empty_database_are_found(tmp_path, postgres):
    with NatsServers(tmp_path / "nats", extra={"jetstream": False}) as nats:
        result = doctor(tmp_path, "", NATTERJACK_NATS_URL=nats.url, NATTERJACK_DATABASE_URL=postgres.new_database())
    assert result.returncode == 1
    for advice in ("--jetstream", "natterjack migrate", "natterjack worker chat"):
        assert advice in result.stdout


def test_before_the_first_start_it_says_to_run_up_and_makes_no_database(tmp_path):
    result = doctor(tmp_path, "usage.retention_days = 400\nfiles.unused_days = 30", "--json")
    assert by_check(result)["retention"]["detail"].endswith("kept for 400 days, and unused uploads for 30 days.")
    assert "natterjack up" in by_check(result)["nats"]["detail"]
    assert not (tmp_path / "data" / "natterjack.db").exists()
