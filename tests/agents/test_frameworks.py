"""opencode and the agent frameworks at their defaults. Each calls a tool, and a framework takes a second turn."""

import base64
import hashlib
import json
import shutil
from pathlib import Path

import pytest
import quicktok

from tests.agents.enclosure import INSTALLED, NODE, PACKAGES
from tests.agents.model import PATHS, Use

PROGRAMS = Path(__file__).parent / "programs"
PYTHON = INSTALLED / "venv/bin/python"
QUIET = {"OPENAI_AGENTS_DISABLE_TRACING": 1, "LANGSMITH_TRACING": "false", "PYDANTIC_AI_NO_BANNER": 1}
OPENCODE_OFF = ("AUTOUPDATE", "MODELS_FETCH", "DEFAULT_PLUGINS", "LSP_DOWNLOAD", "CLAUDE_CODE", "SHARE")
TIKTOKEN_ADDRESS = b"https://openaipublic.blob.core.windows.net/encodings/cl100k_base.tiktoken"


def connected(enclosure, **more):
    return {"OPENAI_BASE_URL": f"{enclosure.url}/v1", "OPENAI_API_KEY": enclosure.key, **QUIET, **more}


@pytest.mark.parametrize("provider", PATHS)
@pytest.mark.parametrize("program", ["vercel.mjs", "with_agents_sdk.py", "with_pydantic_ai.py", "with_langchain.py"])
def test_a_framework_calls_a_tool_and_takes_a_second_turn(enclosure, tmp_path, program, provider):
    shutil.copy(PROGRAMS / program, tmp_path)
    (tmp_path / "node_modules").symlink_to(PACKAGES)
    command = [NODE if program.endswith(".mjs") else PYTHON, program]
    plan = [Use("count", {"pond": "north"}), "There are seven.", "No newts."]
    run = enclosure.run(command, tmp_path, connected(enclosure, MODEL=f"via-{provider}/gpt-5.5"), plan)
    run.check(provider)
    assert run.output == "There are seven.\nNo newts.\n"
    for earlier in ("How many toads?", "Seven toads in the north pond", "There are seven.", "And newts?"):
        assert earlier in run.last_request


@pytest.mark.parametrize("provider", PATHS)
def test_opencode_finishes_a_task(enclosure, tmp_path, provider):
    model = f"via-{provider}/toad"
    options = {"baseURL": f"{enclosure.url}/v1", "apiKey": "{env:KEY}"}
    config = {"autoupdate": False, "share": "disabled", "enabled_providers": ["openai"]}
    config["small_model"] = f"openai/{model}"
    config["provider"] = {"openai": {"npm": "@ai-sdk/openai", "models": {model: {}}, "options": options}}
    (tmp_path / "opencode.json").write_text(json.dumps(config))
    (tmp_path / "pond.txt").write_text("Seven toads live here")
    env = {f"OPENCODE_DISABLE_{name}": 1 for name in OPENCODE_OFF}
    env |= {"KEY": enclosure.key, "npm_config_offline": "true", "npm_config_registry": "http://127.0.0.1:9"}
    plan = [
        Use("read", {"filePath": str(tmp_path / "pond.txt")}),
        Use("write", {"filePath": str(tmp_path / "count.txt"), "content": "7"}),
        "There are seven.",
    ]
    command = [PACKAGES / "opencode-linux-x64/bin/opencode", "run", "--pure", "-m", f"openai/{model}", "Count them."]
    run = enclosure.run(command, tmp_path, env, plan)
    run.check(provider)
    assert ("There are seven." in run.output, (tmp_path / "count.txt").read_text()) == (True, "7")
    assert "Seven toads live here" in run.last_request


def test_langchains_token_ids_reach_another_makers_model_as_text(enclosure, tmp_path):
    # tiktoken would download its vocabulary. It checks this copy by its hash.
    tokens = map(quicktok.get_encoding("cl100k_base").decode_single_token_bytes, range(100_256))
    vocabulary = b"".join(b"%b %d\n" % (base64.b64encode(token), rank) for rank, token in enumerate(tokens))
    (tmp_path / hashlib.sha1(TIKTOKEN_ADDRESS).hexdigest()).write_bytes(vocabulary)
    command = [PYTHON, PROGRAMS / "langchain_embeddings.py"]
    run = enclosure.run(command, tmp_path, connected(enclosure, TIKTOKEN_CACHE_DIR=tmp_path), [])
    assert run.status == 0, run.log[-3000:]
    assert run.requests[0][1]["input"] == ["Toads run.", "Kröten laufen. 🐸"]
    assert json.loads(run.output) == [[10, 1], [16, 1]]
