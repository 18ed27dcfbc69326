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
        ("[providers.acme]\nkind = 'pigeon'", {}, "providers.acme.kind"),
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


def test_kubernetes_service_links_are_not_settings(tmp_path):
    links = {"NATTERJACK_PORT": "tcp://127.0.0.1:80", "NATTERJACK_GATEWAY_SERVICE_HOST": "127.0.0.1"}
    assert load(tmp_path, "", **links).port == 8080
