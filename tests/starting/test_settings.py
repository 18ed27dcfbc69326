from decimal import Decimal

import pytest

from natterjack_runtime.settings import StartError, load_settings

PROVIDER = '[providers.acme]\nbase_url = "http://127.0.0.1:9/v1"\n'


def load(tmp_path, text, encoding="utf-8", flags=None, **environ):
    (tmp_path / "settings.toml").write_text(text, encoding=encoding)
    return load_settings(tmp_path / "settings.toml", environ, **(flags or {}))


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    text = 'port = 1\nhost = "file"\nlog_level = "debug"\n[bus]\nreplicas = 5'
    settings = load(
        tmp_path, text, flags={"port": 3}, NATTERJACK_PORT="2", NATTERJACK_HOST="variable", NATTERJACK_BUS__REPLICAS="3"
    )
    assert (settings.port, settings.host, settings.log_level, settings.bus.replicas) == (3, "variable", "debug", 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_references_are_read_and_prices_stay_exact(tmp_path, encoding):
    text = PROVIDER + 'api_key = "env:ACME"\r\n[models.m]\nroutes = ["acme/a/b"]\ninput_price = 0.1\noutput_price = 3'
    settings = load(tmp_path, text, encoding, ACME="secret")
    assert settings.providers["acme"].api_key == "secret"
    assert (settings.models["m"].input_price, settings.models["m"].prices.output) == (Decimal("0.1"), 3_000_000_000)


@pytest.mark.parametrize(
    ("text", "environ", "said"),
    [
        ("port = 70000", {}, "port: Expected `int` <= 65535"),
        ("prot = 1", {}, "prot: there is no such setting"),
        ("[providers.acme]\nkind = 'pigeon'", {}, "providers.acme.kind: 'pigeon' is not one of .*anthropic.*ollama"),
        ("[providers.acme]\npreset = 'grok'", {}, "providers.acme.preset: 'grok' is not one of .*groq"),
        ("[model.m]\nroutes = ['a/b']", {}, "model: there is no such setting. Is it `models`"),
        ("[models.gpt-4.1]\nroutes = ['a/b']", {}, r'\[models."gpt-4.1"\]'),
        ("[models.a]\nroutes = ['a/b']\n[models.a.1.5-b]\nroutes = ['a/b']", {}, r'\[models."a.1.5-b"\]'),
        ("[providers.llama.cpp]\nkind = 'local'", {}, r'\[providers."llama.cpp"\]'),
        ("[models.qwen2.5:7b]\nroutes = ['a/b']", {}, r'\[models."qwen2.5:7b"\]'),
        (PROVIDER + "header = {a = 'b'}", {}, "providers.acme.header: there is no such setting. Is it `headers`"),
        (PROVIDER + "api_key = sk-secret", {}, r'Text needs plain quotes: api_key = "\.\.\."'),
        (PROVIDER + "api_key = '${KEY}'", {}, 'providers.acme.api_key: .*"env:KEY"'),
        (PROVIDER + "api_key = '$KEY'", {"KEY": "k"}, '"env:KEY"'),
        (PROVIDER + "api_key = 'os.environ/KEY'", {}, '"env:KEY"'),
        (PROVIDER + "api_kye = 'x'", {}, "providers.acme.api_kye: there is no such setting"),
        (PROVIDER + "api_key = 'env:ABSENT'", {}, "providers.acme.api_key: the variable ABSENT is not set"),
        ("[models.m]\nroutes = ['nobody/x']", {}, r"models.m.routes.*\[providers.nobody\]"),
        (PROVIDER + "[models.m]\nroutes = ['acme']", {}, "models.m.*provider/model"),
        (PROVIDER + "[models.m]\nroutes = ['acme/x']\ninput_price = -1", {}, "models.m.*input_price"),
        ("port = ", {}, "not valid TOML"),
        ("", {"NATTERJACK_PORT": "eighty"}, "port: Expected `int`"),
        ("", {"NATTERJACK_DATABSE_URL": "x"}, "Is it NATTERJACK_DATABASE_URL"),
        ("", {"NATTERJACK_BUS__REPLICA": "3"}, "bus.replica: there is no such setting"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, environ, said):
    with pytest.raises(StartError, match=said):
        load(tmp_path, text, **environ)


def test_a_choice_may_be_in_any_case(tmp_path):
    text = "[providers.A]\nkind = 'OpenAI'\npreset = 'Groq'\n[models.M]\ntask = 'SPEECH'\nroutes = ['A/B']"
    settings = load(tmp_path, text, NATTERJACK_LOG_LEVEL="DEBUG")
    assert (settings.providers["A"].kind, settings.providers["A"].preset) == ("openai", "groq")
    assert (settings.models["M"].task, settings.models["M"].routes, settings.log_level) == ("speech", ["A/B"], "debug")


def test_a_windows_code_page_is_read_and_a_guess_that_matters_is_said(tmp_path, capsys):
    for comment, code_page in [("Preis in €", "cp1252"), ("Ѓ порт", "cp1251"), ("ポート表", "cp932")]:
        assert load(tmp_path, f"# {comment}\r\nport = 1", code_page).port == 1
    assert capsys.readouterr().err == ""
    assert load(tmp_path, "data = 'Büro'", "cp1252").data == "Büro"
    assert "read as Windows-1252" in capsys.readouterr().err


def test_a_secret_may_hold_a_dollar_sign(tmp_path, capsys):
    assert load(tmp_path, "admin_key = '$ecret'\nsecret_key = 'env:A'", A="${B}").secret_key == "${B}"
    assert capsys.readouterr().err == ""
    assert load(tmp_path, "admin_key = 'a${bc}'").admin_key == "a${bc}"
    assert "env:NAME" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("worker", "needs"),
    [
        ("conversion", ""),
        ("speech", "VOICE"),
        ("chat", "ACME VOICE"),
        ("ledger", "DATABASE"),
        ("alerting", "DATABASE NOTIFY"),
        (None, "ACME VOICE DATABASE NOTIFY TOKEN ADMIN"),
    ],
)
def test_a_worker_needs_only_the_variables_that_it_uses(tmp_path, worker, needs):
    text = f"""
        admin_key = "env:ADMIN"
        database_url = "env:DATABASE"
        alerts = {{token = "env:TOKEN", routes = [{{notify = ["env:NOTIFY"]}}]}}
        models.fast.routes = ["acme/a"]
        models.reader = {{task = "speech", routes = ["voice/a"]}}
        providers.voice.base_url = "env:VOICE"
        {PROVIDER}api_key = "env:ACME"
    """
    given = dict.fromkeys(needs.split(), "http://127.0.0.1:9")
    assert load(tmp_path, text, flags={"worker": worker}, **given).models.keys() == {"fast", "reader"}
    for missing in given:
        with pytest.raises(StartError, match=f"the variable {missing} is not set"):
            load(tmp_path, text, flags={"worker": worker}, **{n: v for n, v in given.items() if n != missing})


def test_a_provider_that_variables_define_is_not_missed_by_other_workers(tmp_path):
    text = "[providers.acme]\nprefill = true\n[models.m]\nroutes = ['acme/a', 'other/a']"
    assert load(tmp_path, text, flags={"worker": "conversion"}).models.keys() == {"m"}


def test_kubernetes_service_links_are_not_settings(tmp_path):
    links = {"NATTERJACK_PORT": "tcp://127.0.0.1:80", "NATTERJACK_GATEWAY_SERVICE_HOST": "127.0.0.1"}
    assert load(tmp_path, "", **links).port == 8080
