import pytest

from tests.harness.provider import ScriptedServer, acme_config
from tests.harness.stack import Stack
from tests.retrieval.remote import Remote


@pytest.fixture(scope="package")
def world(tmp_path_factory):
    with ScriptedServer() as server:
        config = f"""{acme_config(server)}
[providers.claude]
kind = "anthropic"
base_url = "{server.url}"

[models.own-search]
routes = ["claude/model-c"]

[models.small]
routes = ["plain/model-b"]
context_tokens = 4000

[models.vectors]
task = "embedding"
routes = ["plain/embedder"]
input_price = 1

[models.judge]
task = "rerank"
routes = ["plain/reranker"]
input_price = 2

[search]
searxng_url = "{server.url}"
allowed_networks = ["127.0.0.1/32"]
most_searches = 2
"""
        with Stack(tmp_path_factory.mktemp("retrieval"), config, workers="chat,ledger,search") as stack:
            yield stack, server


@pytest.fixture
def stack(world, remote):
    return world[0]


@pytest.fixture
def remote(world):
    return Remote(world[1])
