"""Two gateways over one chat worker, with keep-alives that come quickly."""

import pytest

from tests.harness.cluster import Cluster
from tests.harness.provider import ScriptedServer, acme_config
from tests.harness.servers import NatsServers


def config(provider):
    return f"""{acme_config(provider)}
[providers.spare]
kind = "openai"
base_url = "{provider.url}/spare/v1"

[providers.first]
kind = "openai"
base_url = "{provider.url}/first/v1"

[providers.doomed]
kind = "openai"
base_url = "{provider.url}/v1"

[providers.claude]
kind = "anthropic"
base_url = "{provider.url}"
api_key = "claude-secret-key"

[models.claude]
routes = ["claude/claude-sonnet-4-6"]

[models.paired]
routes = ["first/model-a", "spare/model-a"]

[models.doomed]
routes = ["doomed/model-a"]

[models.vectors]
task = "embedding"
routes = ["acme/model-e"]
input_price = 1000

[limits]
keep_alive_seconds = 0.2
"""


@pytest.fixture(scope="package")
def remote():
    with ScriptedServer() as server:
        yield server


@pytest.fixture(scope="package")
def cluster(remote, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clients")
    with NatsServers(folder) as nats, Cluster(folder, nats.url, config(remote)) as cluster:
        yield cluster


@pytest.fixture(scope="package")
def gateways(cluster):
    first = cluster.gateway()
    cluster.worker("chat")
    first.wait_ready(chat=1)
    return first, cluster.gateway().wait_ready(chat=1)


@pytest.fixture
def acme(remote):
    remote.reset()
    return remote


@pytest.fixture
def gateway(gateways, acme):
    return gateways[0]


@pytest.fixture(scope="package")
def user(gateways):
    return gateways[0].new_client()
