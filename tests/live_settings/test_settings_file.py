"""A changed settings file, and SIGHUP."""

import json
import os
import pty
import signal
import subprocess
import sys
import threading

import pytest

from natterjack_runtime.settings.source import Source
from tests.harness.processes import clean_environment, wait_until
from tests.harness.provider import openai_answer
from tests.harness.stack import sse_data
from tests.live_settings.conftest import GOOD_KEY, ask, mount_as_configmap, served

EXTRA = '\n[models.extra]\nroutes = ["acme/model-x"]\n'


def status(stack):
    return stack.admin.get("/admin/settings").json()


def logged(stack, name):
    return sum(event["event"] == name for event in stack.log_events())


def reloads(stack):
    return logged(stack, "settings.reloaded")


def rewrite(stack, text):
    before = reloads(stack)
    stack.config.write_text(text)
    wait_until(lambda: reloads(stack) >= before + 5, 30, "the gateway and four workers to reload")


@pytest.fixture
def edited(live):
    yield live
    rewrite(live, live.first_config)


def test_a_changed_file_applies_providers_models_and_prices_and_cuts_no_open_answer(edited, remote):
    gate = threading.Event()
    remote.script = openai_answer(gate=gate)
    body = {"model": "dear", "stream": True, "messages": [{"role": "user", "content": "Hi"}]}
    with edited.admin.stream("POST", "/v1/chat/completions", json=body) as answer:
        changed = edited.first_config.replace("acme-secret-key", "second-key").replace("price = 1.5", "price = 2000")
        rewrite(edited, changed.replace("plain", "renamed").replace("models.dear", "models.other") + EXTRA)
        wait_until(lambda: "extra" in served(edited) and "dear" not in served(edited))
        gate.set()
        *chunks, last = sse_data(answer.read().decode())
    assert "".join(chunk["choices"][0]["delta"].get("content") or "" for chunk in chunks) == "Hello there!"
    assert last == "[DONE]"

    key = edited.new_key()
    edited.openai(key["key"]).chat.completions.create(model="fast", messages=body["messages"])
    assert remote.seen[-1].headers["Authorization"] == "Bearer second-key"
    wait_until(lambda: edited.key_state(key)["spent_eur"] == pytest.approx(0.006005))


def test_a_new_alert_route_is_notified(edited, remote):
    remote.script = lambda exchange: exchange.begin()
    rewrite(edited, edited.first_config + f'[[alerts.routes]]\nnotify = ["json://127.0.0.1:{remote.port}/notify"]\n')
    alert = {"status": "firing", "labels": {"alertname": "DiskFull"}, "startsAt": "2026-01-01T00:00:00Z"}
    token = (edited.data / "alerts_token").read_text().strip()
    edited.client(token).post("/webhooks/prometheus", json={"alerts": [alert]}).raise_for_status()
    wait_until(lambda: any(b"DiskFull" in seen.raw for seen in remote.seen))


def test_a_broken_file_keeps_the_old_settings_even_for_a_worker_that_restarts(edited):
    edited.config.write_text(edited.first_config + EXTRA + "input_pirce = 1\n")
    (problem,) = wait_until(lambda: status(edited)["problems"])
    assert "models.extra.input_pirce" in problem
    assert any(event["event"] == "settings.refused" and event["reason"] == problem for event in edited.log_events())
    doctor = edited.cli("doctor")
    assert doctor.returncode and problem in doctor.stderr

    before = logged(edited, "worker.ready")
    edited.child("chat").kill()
    wait_until(lambda: logged(edited, "worker.ready") > before, 60)
    wait_until(lambda: ask(edited, "fast").status_code == 200, 60)
    assert "extra" not in served(edited)


def test_a_setting_that_needs_a_restart_says_so_and_the_rest_is_applied(edited, remote):
    edited.admin.put("/admin/providers/pasted", json={"base_url": remote.url, "api_key": GOOD_KEY}).raise_for_status()
    rewrite(edited, edited.first_config + EXTRA + "[limits]\nbody_megabytes = 1\n")
    assert status(edited)["needs_restart"] == ["limits.body_megabytes"]
    assert ask(edited, "extra", user="x", padding="x" * 1_100_000).status_code != 413
    findings = json.loads(edited.cli("doctor", "--json").stdout)
    assert any(f["check"] == "live settings" and "limits.body_megabytes" in f["detail"] for f in findings)
    assert [f["state"] for f in findings if f["check"] == "provider pasted"] == ["ok"]


def test_sighup_reloads_and_stops_nothing(live):
    before, pids = reloads(live), {child.pid for child in live.process.family()}
    os.kill(live.process.family()[0].pid, signal.SIGHUP)
    wait_until(lambda: reloads(live) == before + 5)
    assert ask(live, "fast").status_code == 200
    assert pids <= {child.pid for child in live.process.family()}


def test_a_configmaps_swapped_link_reaches_every_process(edited):
    before = reloads(edited)
    mount_as_configmap(edited, edited.first_config + EXTRA)
    wait_until(lambda: reloads(edited) >= before + 5 and "extra" in served(edited))
    assert (ask(edited, "extra").status_code, status(edited)["problems"]) == (200, [])


def test_a_swapped_link_is_a_change_once_it_holds_still(tmp_path):
    for version, port in (("v1", 1111), ("v2", 2222)):
        (tmp_path / version).mkdir()
        (tmp_path / version / "settings.toml").write_text(f"port = {port}")
    (tmp_path / "..data").symlink_to("v1")
    (tmp_path / "settings.toml").symlink_to("..data/settings.toml")
    source = Source(tmp_path / "settings.toml")
    assert (source.load().port, source.has_changed()) == (1111, False)

    (tmp_path / "..data_tmp").symlink_to("v2")
    (tmp_path / "..data_tmp").rename(tmp_path / "..data")
    assert [source.has_changed(), source.has_changed()] == [False, True]  # once it has held still
    assert (source.load().port, source.has_changed()) == (2222, False)


SUPERVISING = """
import fcntl, termios, time
from natterjack_cli.supervisor import Supervisor
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
with Supervisor([], 0) as supervisor:
    print("running", flush=True)
    while not supervisor.signals:
        supervisor.look_after(starting=False)
        time.sleep(0.05)
"""


def test_in_a_terminal_sighup_stops_up_only_when_the_terminal_closes():
    window, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process = subprocess.Popen(
        [sys.executable, "-c", SUPERVISING], env=clean_environment(), start_new_session=True, **streams
    )
    try:
        os.close(terminal)
        assert b"running" in os.read(window, 1000)
        process.send_signal(signal.SIGHUP)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        os.close(window)
        assert process.wait(20) == 0
    finally:
        process.kill()
