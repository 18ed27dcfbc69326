"""Providers and models that an admin adds through the API."""

import base64
import io
import json
import tarfile

import pytest
from PIL import Image

from natterjack_contracts.settings import Stored
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.settings.stored import share_of, with_stored
from natterjack_store.rekeying import move_to_key
from natterjack_store.stored_entries import change_entry, open_entries
from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.provider import json_reply
from tests.harness.servers import NatsServers
from tests.live_settings.conftest import GOOD_KEY, ask, served


def put(endpoint, path, **fields):
    return endpoint.admin.put(f"/admin/{path}", json=fields)


def add_provider(endpoint, remote):
    return put(endpoint, "providers/pasted", base_url=f"{remote.url}/v1", api_key=GOOD_KEY).raise_for_status()


def refusal(reply, status=400):
    assert reply.status_code == status, reply.text
    return reply.json()["error"]["message"]


def test_a_provider_and_a_model_answer_as_soon_as_they_are_added_and_stop_when_removed(live, remote):
    add_provider(live, remote)
    put(live, "models/team/new-1.5", routes=["pasted/m"], input_price=1, output_price=2).raise_for_status()
    assert ask(live, "team/new-1.5").headers["X-Natterjack-Route"] == "pasted/m"
    assert remote.seen[-1].headers["Authorization"] == f"Bearer {GOOD_KEY}"
    assert live.admin.post("/admin/test/models/team/new-1.5").json()["ok"]
    wait_until(lambda: "pasted/listed-model" in served(live))

    assert "team/new-1.5" in refusal(live.admin.delete("/admin/providers/pasted"), 409)
    live.admin.delete("/admin/models/team/new-1.5").raise_for_status()
    assert ask(live, "team/new-1.5").status_code == 404
    assert "pasted/listed-model" in served(live)  # with no gap while the list is fetched again
    live.admin.delete("/admin/providers/pasted").raise_for_status()
    assert "pasted/listed-model" not in served(live)
    actions = [entry["action"] for entry in live.admin.get("/admin/audit?limit=4").json()]
    assert actions == ["provider.delete", "model.delete", "model.create", "provider.create"]


def test_a_patterns_new_price_holds_for_a_name_that_was_asked_for_before(live, remote):
    def status_with(**prices):
        fields = {"match": ["my-*"], "routes": ["acme/*"], **prices}
        live.admin.put("/admin/models/mine", json=fields).raise_for_status()
        body = {"model": "my-a", "max_tokens": 10, "messages": [{"role": "user", "content": "Hi"}]}
        return client.post("/v1/chat/completions", json=body).status_code

    client = live.new_client(budget_eur=1)
    assert [status_with(), status_with(output_price=1), status_with(output_price=1e6)] == [403, 200, 402]


def test_a_secret_is_in_no_reply_file_log_or_backup(live, remote, tmp_path):
    replies = [add_provider(live, remote)]
    hidden = {"headers": {"X-Key": GOOD_KEY}, "base_url": f"{remote.url}/v1?code={GOOD_KEY}"}
    replies += [put(live, "providers/second", **hidden).raise_for_status()]
    replies += [live.admin.post(f"/admin/test/providers/{name}", json={}) for name in ("pasted", "second", "acme")]
    replies += [live.admin.get(f"/admin/{path}") for path in ("providers", "providers/pasted", "audit", "status")]
    assert all(reply.status_code == 200 for reply in replies)
    assert not [r.text for r in replies if GOOD_KEY in r.text or "acme-secret-key" in r.text]
    assert [reply.json()["secrets"] for reply in replies[:2]] == [["api_key"], ["headers", "base_url"]]
    assert not live.files_holding(GOOD_KEY)

    assert live.cli("backup", tmp_path / "backup").returncode == 0
    with tarfile.open(tmp_path / "backup") as archive:
        held = b"".join(archive.extractfile(member).read() for member in archive if member.isfile())
    assert b'"name":"pasted"' in held and GOOD_KEY.encode() not in held


def test_a_provider_is_tested_before_it_is_saved(live, remote):
    def trial(key):
        fields = {"base_url": f"{remote.url}/v1", "api_key": key}
        return live.admin.post("/admin/test/providers/unsaved", json=fields).json()

    assert (trial(GOOD_KEY)["ok"], trial(GOOD_KEY)["models"]) == (True, ["listed-model"])
    assert not trial("a-mistyped-key")["ok"]
    assert live.admin.get("/admin/providers/unsaved").status_code == 404


def test_a_secret_is_kept_when_left_out_but_never_sent_to_a_new_address(live, remote):
    add_provider(live, remote)
    same = put(live, "providers/pasted", base_url=f"{remote.url}/v1", prefill=True)
    assert same.json()["secrets"] == ["api_key"]
    for moved in ({"base_url": f"{remote.url}/other"}, {"base_url": f"{remote.url}/v1", "proxy": remote.url}):
        assert "enter this again" in refusal(put(live, "providers/pasted", **moved))
        assert "enter this again" in refusal(live.admin.post("/admin/test/providers/pasted", json=moved))
    assert put(live, "providers/pasted", base_url=f"{remote.url}/other", api_key=None).json()["secrets"] == []


def test_a_users_own_key_never_follows_its_provider_to_a_new_address(live, remote):
    def own(path):
        return put(live, "providers/own", base_url=f"{remote.url}/{path}", api_key=GOOD_KEY)

    own("v1").raise_for_status()
    wait_until(lambda: "own/listed-model" in served(live))
    account = {"provider_id": "own", "email": "a@example.org", "credential": {"api_key": GOOD_KEY}}
    live.new_client().post("/v1/accounts", json=account).raise_for_status()
    assert own("v1").status_code == 200
    assert "their own keys" in refusal(own("other"), 409)
    live.admin.delete("/admin/providers/own").raise_for_status()
    assert "their own keys" in refusal(own("other"), 409)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"api_key": "env:NATTERJACK_ADMIN_KEY"}, "api_key"),
        ({"headers": {"X": "env:HOME"}}, "headers"),
        ({"kind": "LOCAL"}, "kind"),
        ({"kind": "bedrock", "profile": "default"}, "profile"),
        ({"kind": "bedrock"}, "own cloud credentials"),
        ({"kind": "vertex"}, "own cloud credentials"),
        ({"preset": "azure", "entra_id": True}, "own cloud credentials"),
        ({"kind": "vertex", "credentials": "key.json"}, "credentials"),
        ({"kind": "vertex", "credentials": json.dumps({"type": "external_account"})}, "credentials"),
        ({"api_kye": "x"}, "Is it `api_key`?"),
        ({"context_tokens": 1}, "providers.wrong.context_tokens"),
    ],
)
def test_a_provider_that_is_wrong_or_reads_the_servers_own_things_is_refused(live, remote, fields, named):
    fields = {"base_url": remote.url, **fields}
    assert named in refusal(put(live, "providers/wrong", **fields))
    assert named in refusal(live.admin.post("/admin/test/providers/wrong", json=fields))


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"routes": ["disk/weights.gguf"]}, "local model"),
        ({"routes": ["env:ROUTE"]}, "read a variable"),
        ({"routes": ["nobody/m"]}, "no provider named 'nobody'"),
        ({"routes": ["acme/m"], "aliases": ["fast"]}, "already names"),
        ({"routes": ["claude/m"], "task": "image"}, "needs a provider of kind"),  # only the worker knows
        ({}, "routes"),
    ],
)
def test_a_model_that_cannot_work_is_refused(live, remote, fields, named):
    put(live, "providers/claude", kind="anthropic", base_url=remote.url, discover=False).raise_for_status()
    assert named in refusal(put(live, "models/wrong", **fields))
    assert live.admin.get("/admin/models/wrong").status_code == 404


def test_entries_of_the_file_are_read_only_and_only_admins_see_any(live):
    assert "read-only" in refusal(put(live, "models/fast", routes=["acme/other"]), 409)
    assert "read-only" in refusal(live.admin.delete("/admin/providers/acme"), 409)
    assert live.admin.get("/admin/models/fast").json()["settings"]["output_price"] == 1.5
    assert [entry["name"] for entry in live.admin.get("/admin/providers?after=acme&limit=1").json()] == ["plain"]
    assert live.new_client().get("/admin/providers").status_code == 403


@pytest.mark.parametrize(("provider", "key"), [("pasted", GOOD_KEY), ("acme", "acme-secret-key")])
def test_a_media_worker_serves_a_stored_model_on_a_stored_provider_or_the_files(live, remote, provider, key):
    Image.new("RGB", (8, 8)).save(picture := io.BytesIO(), "PNG")
    remote.script = json_reply({"data": [{"b64_json": base64.b64encode(picture.getvalue()).decode()}]})
    add_provider(live, remote)
    put(live, "models/painter", task="image", routes=[f"{provider}/p"], image_price=0.1).raise_for_status()
    live.admin.post("/v1/images/generations", json={"model": "painter", "prompt": "A toad"}).raise_for_status()
    assert remote.seen[-1].headers["Authorization"] == f"Bearer {key}"


def test_a_worker_is_sent_only_the_providers_that_it_calls():
    models = {"painter": {"task": "image", "routes": ["a/p"]}, "talker": {"routes": ["b/m"]}}
    stored = Stored(3, {"a": {"api_key": "1"}, "b": {"api_key": "2"}}, models)
    assert share_of("image", stored) == Stored(3, {"a": {"api_key": "1"}}, {"painter": models["painter"]})
    assert share_of("conversion", stored) == Stored(3)


def test_the_file_wins_and_a_stored_model_that_lost_its_provider_is_left_out():
    file = Settings(providers={"a": ProviderSettings(kind="anthropic")})
    stored = Stored(1, {"a": {"kind": "gemini"}}, {"orphan": {"routes": ["gone/m"]}, "kept": {"routes": ["a/m"]}})
    settings, left_out = with_stored(file, stored)
    assert (settings.providers["a"].kind, list(settings.models)) == ("anthropic", ["kept"])
    assert list(left_out) == ["providers.a", "models.orphan"]


def test_rekey_moves_the_stored_secrets(database):
    fields = {"kind": "anthropic", "api_key": GOOD_KEY}
    database.write_now(change_entry, "old", "providers", "a", fields, checked_against=0)
    assert database.write_now(open_entries, "new").unreadable == {"a": {"kind": "anthropic"}}
    assert database.write_now(move_to_key, "old", "new").moved == 1
    assert database.write_now(open_entries, "new").stored == Stored(2, {"a": fields})


def test_every_replica_gets_them_also_after_nats_lost_its_memory(tmp_path, remote):
    without_secrets = {"NATTERJACK_SECRET_KEY": "", "NATTERJACK_ADMIN_KEY": "", "NATTERJACK_DATA": tmp_path / "none"}
    with NatsServers(tmp_path / "nats") as nats, Cluster(tmp_path, nats.url) as cluster:
        worker, first = cluster.worker("chat", without_secrets), cluster.gateway().wait_ready(chat=1)
        second = cluster.gateway()
        add_provider(first, remote)
        put(second.wait_ready(chat=1), "models/new", routes=["pasted/m"]).raise_for_status()
        wait_until(lambda: ask(first, "new").status_code == 200)

        worker.kill()
        second.process.kill()
        nats.nodes[0].kill()
        nats.nodes[0].start()
        cluster.worker("chat", without_secrets)
        wait_until(lambda: ask(first, "new").status_code == 200, 60)
        wait_until(lambda: first.admin.get("/admin/settings").json()["behind"] == [])
        assert first.admin.get("/admin/settings").json()["version"] == 2
