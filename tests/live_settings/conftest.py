import shutil
import tempfile
from pathlib import Path

import pytest

from tests.harness.provider import ScriptedServer, acme_config, error_reply, json_reply
from tests.harness.stack import Stack

GOOD_KEY = "pasted-provider-secret"


async def list_models(exchange):
    if exchange.headers.get("Authorization") != f"Bearer {GOOD_KEY}":
        return await error_reply(401, f"Incorrect API key: {exchange.headers.get('Authorization')}")(exchange)
    return await json_reply({"data": [{"id": "listed-model"}]})(exchange)


def mount_as_configmap(stack, text):
    """As the kubelet does: a new folder, one swap of a link, and then the old folder goes."""
    link, version = stack.folder / "..data", Path(tempfile.mkdtemp(prefix="..", dir=stack.folder))
    old = link.resolve() if link.exists() else None
    (version / stack.config.name).write_text(text)
    (stack.folder / "..data_tmp").symlink_to(version.name)
    (stack.folder / "..data_tmp").rename(link)
    if old:
        shutil.rmtree(old)


@pytest.fixture(scope="package")
def shared_remote():
    with ScriptedServer(on_get=list_models) as server:
        yield server


@pytest.fixture
def remote(shared_remote):
    shared_remote.reset()
    return shared_remote


@pytest.fixture(scope="package")
def shared_live(shared_remote, tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    config = acme_config(shared_remote) + '[providers.disk]\nkind = "local"\n'
    stack = Stack(folder, "", "chat,ledger,image,alerting")
    mount_as_configmap(stack, config)
    stack.config.unlink()
    stack.config.symlink_to(f"..data/{stack.config.name}")
    with stack:
        stack.first_config = config
        yield stack


@pytest.fixture
def live(shared_live, remote):
    """A stack whose settings the tests may change."""
    yield shared_live
    for section in ("models", "providers"):
        for entry in shared_live.admin.get(f"/admin/{section}").json():
            if entry["source"] == "api":
                shared_live.admin.delete(f"/admin/{section}/{entry['name']}").raise_for_status()


def ask(endpoint, model, **fields):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}], **fields}
    return endpoint.admin.post("/v1/chat/completions", json=body)


def served(endpoint):
    return [model["id"] for model in endpoint.admin.get("/v1/models").json()["data"]]
