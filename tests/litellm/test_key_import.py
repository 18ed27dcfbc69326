"""`natterjack import litellm-keys`."""

import hashlib
import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from natterjack_cli.litellm.exports import read_export
from natterjack_runtime.settings import Settings
from natterjack_store.identity import keys, teams
from natterjack_store.litellm.importing import import_export

HEADER = "token,key_alias,spend,max_budget,budget_duration,budget_reset_at,expires,models,team_id,user_id,budget_id,blocked,rpm_limit,allowed_routes,model_max_budget"  # noqa: E501


def row(alias, **cells):
    cells = {"token": hashlib.sha256(f"sk-{alias}".encode()).hexdigest(), "key_alias": alias, "models": "{}", **cells}
    return ",".join('"{}"'.format(str(cells[c]).replace('"', '""')) if c in cells else "" for c in HEADER.split(","))


def write_keys(folder, *rows):
    (folder / "keys.csv").write_text("\n".join([HEADER, *rows]))
    return folder / "keys.csv"


def test_an_old_secret_works_with_its_models_and_what_is_left_of_its_budget(stack, tmp_path):
    limited = row("limited", models='{fast,"team model"}', max_budget=10, spend=4, budget_duration="30d")
    export = write_keys(tmp_path, limited, row("spent", max_budget=1, spend=1.5), row("blocked", blocked="t"))
    result = stack.cli("import", "litellm-keys", export)
    assert result.stdout == "Imported 3 of 3 keys. Already here: 0.\n"
    assert "No model in the settings is named 'team model'" in result.stderr

    def status(secret, model):
        body = {"model": model, "messages": [{"role": "user", "content": "Hi"}]}
        return stack.client(secret).post("/chat/completions", json=body).status_code

    info = stack.client("sk-limited").get("/key/info").json()["info"]
    assert (info["max_budget"], info["spend"], info["budget_duration"]) == (10, 4, "30d")
    assert [status("sk-limited", "fast"), status("sk-limited", "dear")] == [200, 403]
    assert [status("sk-spent", "fast"), status("sk-blocked", "fast"), status("sk-unknown", "fast")] == [402, 401, 401]


def test_an_access_group_becomes_its_models(tmp_path):
    entries = [{"model_name": name, "model_info": {"access_groups": ["beta"]}} for name in ("fast", "openai/*")]
    (tmp_path / "config.yaml").write_text(json.dumps({"model_list": entries}))
    export = read_export((write_keys(tmp_path, row("a", models="{beta,dear}")), tmp_path / "config.yaml"))
    assert export.keys[0]["models"] == ["fast", "openai/*", "dear"]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_key_gains_no_model_that_its_user_may_not_use(database, tmp_path):
    (tmp_path / "users.json").write_text(json.dumps([{"user_id": "u", "user_role": "x", "models": ["a", "b/*"]}]))
    lists = {"open": "{}", "some": "{b/c,d}", "none": "{d}"}
    rows = (row(name, user_id="u", models=models) for name, models in lists.items())
    database.write_now(import_export, read_export((write_keys(tmp_path, *rows), tmp_path / "users.json")), Settings())
    assert {key.name: key.models for key in database.write_now(keys.list_keys)} == {
        "open": ["a", "b/*"],
        "some": ["b/c"],
    }


def test_teams_users_and_linked_budgets_come_along_and_a_second_run_changes_nothing(database, tmp_path):
    tables = {
        "teams.json": [{"team_id": "t1", "team_alias": "Data", "max_budget": 100, "spend": 50, "models": ["fast"]}],
        "users.json": [{"user_id": "u1", "user_role": "internal_user", "max_budget": 20, "budget_duration": "1d"}],
        "budgets.json": [{"budget_id": "b1", "max_budget": 5, "budget_duration": "14d", "rpm_limit": 7}],
    }
    for name, rows in tables.items():
        (tmp_path / name).write_text(json.dumps(rows))
    rows = [row("team", team_id="t1", models="{all-team-models}"), row("a", user_id="u1"), row("b", user_id="u1")]
    rows += [
        row("linked", budget_id="b1", expires="2031-01-02 03:04:05.678", spend=3, budget_reset_at="2020-01-01 00:00:00")
    ]
    export = read_export((write_keys(tmp_path, *rows), *(tmp_path / name for name in tables)))

    assert database.write_now(import_export, export, Settings(), dry_run=True).imported == 4
    assert database.write_now(keys.list_keys) == []
    notes = database.write_now(import_export, export, Settings()).notes
    assert "Key 4 (linked): There is no budget period of 14d, so it is `monthly`." in notes
    assert database.write_now(import_export, export, Settings()).present == 4

    found, (team,) = {key.name: key for key in database.write_now(keys.list_keys)}, database.write_now(teams.list_teams)
    assert (team.name, team.budget_eur, team.spent_eur, team.models) == ("Data", 90, 45, ["fast"])
    assert (found["team"].team_id, found["a"].user_id) == (team.id, found["b"].user_id)
    assert [a.budget for a in database.write_now(keys.principal_for_key, "sk-a").allowances] == [18 * 10**9]
    linked = found["linked"]
    assert (linked.budget_eur, linked.rpm, linked.spent_eur) == (Decimal("4.5"), 7, 0)
    assert linked.expires_at == datetime(2031, 1, 2, 3, 4, 5, 678000, UTC)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"team_id": "t9"}, "LiteLLM_TeamTable"),
        ({"budget_id": "b9"}, "LiteLLM_BudgetTable"),
        ({"team_id": "litellm-dashboard"}, "session"),
        ({"allowed_routes": "{management_routes}"}, "limited to some routes"),
        ({"token": "abc"}, "SHA-256"),
        ({"max_budget": "lots"}, "max_budget"),
        ({"expires": "0001-01-01 00:00:00"}, "year"),
    ],
)
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_key_that_would_lose_its_limits_is_left_out_alone(database, tmp_path, cells, reason):
    export = read_export((write_keys(tmp_path, row("bad", **cells), row("good", model_max_budget='{"m": 1}')),))
    left_out, partly = database.write_now(import_export, export, Settings()).notes
    assert left_out.startswith("Key 1 (bad): LEFT OUT: ") and reason in left_out
    assert partly == "Key 2 (good): Not carried over: model_max_budget."
    assert [key.name for key in database.write_now(keys.list_keys)] == ["good"]
