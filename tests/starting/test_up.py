"""`natterjack up`, with nothing configured."""

import re
import shlex
import signal
import socket
import stat
import subprocess

import psutil
import pytest

from tests.harness.processes import Process, clean_environment, free_port, wait_until
from tests.harness.provider import ScriptedServer, acme_config, error_reply
from tests.harness.stack import NATTERJACK, Endpoint, Stack

NO_SECRETS = {"NATTERJACK_ADMIN_KEY": "", "NATTERJACK_SECRET_KEY": ""}
HI = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}


def survivors(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(lives, processes))


def test_the_sdk_streams_from_the_real_starter_model_and_ctrl_c_leaves_nothing(tmp_path):
    with Stack(tmp_path, env=NO_SECRETS) as stack:
        welcome = stack.process.output
        key = re.search(r"API key +(\S+)", welcome)[1]
        assert stack.url in welcome and "tiny" in welcome
        assert f" chat --config {stack.config} --data {stack.data} --url {stack.url}`" in welcome
        assert stat.S_IMODE((stack.data / "admin_key").stat().st_mode) == 0o600

        options = {"stream": True, "max_tokens": 8, "temperature": 0, "stream_options": {"include_usage": True}}
        messages = [{"role": "user", "content": "Tell a story about zyxwmarker."}]
        *chunks, last = stack.openai(key).chat.completions.create(model="starter", messages=messages, **options)
        assert len([chunk for chunk in chunks if chunk.choices[0].delta.content]) > 3
        assert (chunks[-1].choices[0].finish_reason, last.usage.completion_tokens) == ("length", 8)

        pasted = re.search(r"curl .*?'\n\n", welcome, re.DOTALL)[0].replace('{"model"', '{"max_tokens": 2, "model"')
        reply = subprocess.run(pasted, shell=True, capture_output=True, env=clean_environment(), check=True)
        assert b'"object":"chat.completion"' in reply.stdout

        family = stack.process.family()
        assert stack.process.stop(signal.SIGINT) == 0
        assert (len(family), survivors(family)) == (6, [])
        assert stack.sql("SELECT count(*) AS n FROM usage_records") == [{"n": 2}], "usage is flushed at the end"
        assert stack.files_holding("zyxwmarker") == []
        assert "Traceback" not in stack.process.output
    with stack:
        assert stack.client(key).get("/api/v1/usage").json()["requests"] == 2


def test_on_a_terminal_it_names_each_failing_provider_and_logs_no_requests(tmp_path):
    whisper = "[providers.ears]\nkind = 'local'\n[models.w]\ntask = 'transcription'\nroutes = ['ears/starter']"
    (tmp_path / "natterjack.toml").write_text(whisper)
    gateway = Endpoint()
    command = shlex.join([*NATTERJACK, "up", "--workers", "chat", "--port", str(gateway.port)])
    with ScriptedServer(on_get=error_reply(401, "Incorrect API key")) as openai:
        env = clean_environment(OPENAI_API_KEY="wrong", OPENAI_BASE_URL=openai.url, OLLAMA_HOST=f":{free_port()}")
        with Process(["script", "-qfec", f"exec {command}", "/dev/null"], tmp_path / "log", env, cwd=tmp_path) as up:
            up.wait_for(lambda: "Only warnings and errors are shown" in up.output)
            client = gateway.client(re.search(r"API key +(nj-\w+)", up.output)[1])
            refusal = client.post("/v1/chat/completions", json=HI).json()["error"]["message"]
            assert gateway.is_ready()
            shown = up.output
    assert re.search(r"'openai' has a problem: .*refused the API key.*\s+Correct OPENAI_API_KEY", shown)
    assert re.search(r"'ollama' has a problem: .*refused.*\s+Check that it is running.*OLLAMA_HOST", shown)
    assert re.search("'ollama' has a problem.*'openai' has a problem.*refused the API key", refusal)
    assert "No chat model is configured" not in shown and "request.ended" not in shown


def test_a_process_that_dies_is_started_again_and_none_outlives_the_supervisor(tmp_path, provider):
    with Stack(tmp_path, acme_config(provider)) as stack:
        for name in ("chat", "nats"):
            stack.child(name).kill()
            wait_until(lambda: stack.admin.post("/v1/chat/completions", json=HI).status_code == 200, 60)
        wait_until(lambda: stack.admin.get("/api/v1/usage").json()["requests"] == 2, 60)
        assert "Another `natterjack up`" in stack.cli("up", "--port", free_port()).stderr
        family = stack.process.family()
        stack.process.popen.kill()
        wait_until(lambda: not survivors(family))


@pytest.mark.parametrize(
    ("config", "arguments", "said"),
    [
        ("", ["--port", "{taken}"], "Port {taken} on 127.0.0.1 is already in use"),
        ("[limits]\nbody_megabytes = 'big'", [], "limits.body_megabytes"),
        ("", ["--workers", "chat,chef"], "no 'chef' worker"),
        ("[providers.l]\nkind = 'local'\n[models.m]\nroutes = ['l/absent.gguf']", ["--workers", "chat"], "absent.gguf"),
    ],
)
def test_what_stops_the_start_is_said(tmp_path, config, arguments, said):
    (tmp_path / "natterjack.toml").write_text(config)
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        command = [*NATTERJACK, "up", *(argument.format(taken=taken) for argument in arguments)]
        env = clean_environment(NATTERJACK_PORT=free_port())
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)
    assert result.returncode != 0
    assert said.format(taken=taken) in result.stderr
    assert "Traceback" not in result.stderr
