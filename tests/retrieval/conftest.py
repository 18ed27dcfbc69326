import pytest

from tests.harness.provider import ScriptedServer, acme_config
from tests.harness.stack import Stack
from tests.retrieval.gguf_files import write_reranker, write_tool_caller
from tests.retrieval.remote import Remote


@pytest.fixture(scope="package")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retrieval")
    write_reranker(folder / "reranker.gguf")
    write_tool_caller(folder / "caller.gguf")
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

[providers.here]
kind = "local"
context_tokens = 1024

[models.local-judge]
task = "rerank"
routes = ["here/{folder}/reranker.gguf"]

[models.local-caller]
routes = ["here/{folder}/caller.gguf"]

[models.local-starter]
routes = ["here/starter"]

[search]
searxng_url = "{server.url}"
allowed_networks = ["127.0.0.1/32"]
most_searches = 2
"""
        with Stack(folder, config, workers="chat,ledger,search") as stack:
            yield stack, server


@pytest.fixture
def stack(world, remote):
    return world[0]


@pytest.fixture
def remote(world):
    return Remote(world[1])
