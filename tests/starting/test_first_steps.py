"""What a newcomer's slips and first settings lead to."""

import subprocess
from contextlib import aclosing

import pytest
from click.testing import CliRunner

from natterjack_chat.catalog import Catalog
from natterjack_chat.providers.base import Listed
from natterjack_chat.providers.http import open_network
from natterjack_cli.main import natterjack
from natterjack_runtime.settings import load_settings
from tests.deploy.manifests import ROOT
from tests.harness.processes import clean_environment, free_port

WHISPER = """
    [providers.ears]
    base_url = "http://127.0.0.1:9/v1"
    [models.whisper]
    task = "transcription"
    routes = ["ears/whisper-1"]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NATTERJACK_PORT", str(free_port()))
    return lambda line, **options: CliRunner().invoke(natterjack, line, **options)


@pytest.mark.parametrize("line", ["keys list", "keys revoke k", "users list", "users disable 1", "rekey", "chat Hi"])
def test_a_mistyped_data_folder_is_named_and_not_made(run, tmp_path, line):
    assert str(tmp_path / "typo") in str(run(f"{line} --data typo").exception)
    assert list(tmp_path.iterdir()) == []


def test_a_key_made_before_the_first_start_says_what_is_doubtful(run, tmp_path):
    (tmp_path / "natterjack.toml").write_text(WHISPER + "aliases = ['dictation']")
    made = run("keys create --models whisper,wisper,dictation")
    new, misspelt, alias = (line for line in made.stderr.splitlines() if line.startswith("Warning"))
    assert "a new one was made" in new and "Is it 'whisper'?" in misspelt and "own name, 'whisper'" in alias
    assert made.stdout.startswith("nj-") and "unnamed" in run("keys list").stdout


@pytest.mark.parametrize(("piped", "said"), [(b"%PDF\xff\xfe", "natterjack convert"), (b" \n", "nothing to ask")])
def test_chat_refuses_input_that_is_no_question(run, piped, said):
    assert said in str(run("chat --key k", input=piped).exception)


def test_just_runs_any_natterjack_command(tmp_path):
    command = [ROOT / "just", "keys", "list", "--data", tmp_path / "typo"]
    result = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert "There is no database at" in result.stderr and result.returncode != 0


@pytest.mark.parametrize(
    ("more", "ollama", "providers", "has_starter"),
    [
        ("", "", ["ears"], True),
        ("", ":9", ["ears", "ollama"], False),
        ("[models.m]\nroutes = ['ears/m']", ":9", ["ears"], False),
        ("[providers.acme]\nbase_url = 'http://127.0.0.1:9'", ":9", ["ears", "acme"], False),
    ],
)
async def test_a_whisper_provider_takes_no_chat_model_away(tmp_path, monkeypatch, more, ollama, providers, has_starter):
    monkeypatch.setattr("os.environ", clean_environment(OLLAMA_HOST=ollama))
    (tmp_path / "settings.toml").write_text(WHISPER + more)
    settings = load_settings(tmp_path / "settings.toml", {})
    async with open_network(settings.chat) as network, aclosing(Catalog(settings, network)) as catalog:
        await catalog.load()
        assert (list(catalog.providers), "starter" in catalog.models) == (providers, has_starter)
        await catalog.set_listed(catalog.providers["ears"], [Listed("llama", "chat")])
        assert "starter" not in catalog.models and "ears/llama" in catalog.models
