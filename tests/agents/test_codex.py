"""The real Codex CLI reads one file and writes another, through each kind of provider and with each set of tools."""

import pytest

from tests.agents.enclosure import NODE, PACKAGES
from tests.agents.model import PATHS, Use

# Only what would call OpenAI's own services is turned off.
CONFIG = """
model = "{model}"
model_provider = "natterjack"
check_for_update_on_startup = false
features = {{plugins = false, remote_plugin = false, apps = false}}
analytics.enabled = false
feedback.enabled = false

[model_providers.natterjack]
name = "Natterjack"
base_url = "{url}/v1"
env_key = "NATTERJACK_KEY"
"""
READ = Use("exec_command", {"cmd": "cat pond.txt", "login": False})
PATCH = "*** Begin Patch\n*** Add File: count.txt\n+7\n*** End Patch\n"
GET_GOAL = Use("get_goal", {})
PLANS = {
    # Functions, and one in a namespace.
    "toad": [READ, GET_GOAL, Use("exec_command", {"cmd": "echo 7 > count.txt", "login": False})],
    # A tool that must first be searched for, and a custom one.
    "gpt-5.5": [READ, Use("tool_search", {"query": "get_goal"}), GET_GOAL, Use("apply_patch", PATCH)],
    # A custom tool in a namespace, offered as an input item.
    "gpt-5.6-sol": [
        Use("exec", 'text(await tools.exec_command({cmd: "cat pond.txt", login: false}))'),
        Use("exec", f"text(await tools.apply_patch({PATCH!r}))"),
    ],
}


def run_codex(enclosure, tmp_path, provider, model, plan):
    (home := tmp_path / "codex").mkdir()
    (home / "config.toml").write_text(CONFIG.format(model=f"via-{provider}/{model}", url=enclosure.url))
    (work := tmp_path / "work").mkdir()
    (work / "pond.txt").write_text("Seven toads live here")
    command = [NODE, PACKAGES / "@openai/codex/bin/codex.js", "exec", "--skip-git-repo-check"]
    command += ["--sandbox", "workspace-write", "Read pond.txt and write the number of toads to count.txt."]
    env = {"CODEX_HOME": home, "NATTERJACK_KEY": enclosure.key}
    run = enclosure.run(command, work, env, plan)
    run.check(provider)
    return run


@pytest.mark.parametrize("model", PLANS)
@pytest.mark.parametrize("provider", PATHS)
def test_codex_finishes_a_task(enclosure, tmp_path, provider, model):
    run = run_codex(enclosure, tmp_path, provider, model, [*PLANS[model], "There are seven."])
    assert run.output == "There are seven.\n"
    assert (tmp_path / "work/count.txt").read_text() == "7\n"
    assert "Seven toads live here" in run.last_request
    if GET_GOAL in PLANS[model]:
        assert r"{\"goal\":null" in run.last_request


@pytest.mark.parametrize(("provider", "model"), [("chat", "toad"), ("anthropic", "gpt-5.5")])
def test_codex_searches_the_web_on_a_provider_that_can_only_call_functions(enclosure, tmp_path, provider, model):
    searches = [Use("web_search", {"query": query}) for query in ("ponds", "natterjacks")]
    run = run_codex(enclosure, tmp_path, provider, model, [searches[0], PLANS[model][0], searches[1], "Seven [1]."])
    assert run.output == "Seven [1].\n"
    assert "web search: natterjacks" in run.log
    assert "All about ponds" in str(run.requests[1])
    assert "All about natterjacks" in run.last_request and "Seven toads live here" in run.last_request
