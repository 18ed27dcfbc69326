import socket

import pytest

from tests.harness.provider import ScriptedServer
from tests.harness.stack import Stack
from tests.providers.support import Chat, config_for


@pytest.fixture(scope="package")
def servers():
    with ScriptedServer() as first, ScriptedServer() as second:
        yield first, second


@pytest.fixture
def upstream(servers):
    """The server behind every provider but `spare`."""
    servers[0].reset()
    return servers[0]


@pytest.fixture
def spare(servers):
    servers[1].reset()
    return servers[1]


@pytest.fixture(scope="package")
def gateway(servers, tmp_path_factory):
    with (
        socket.create_server(("127.0.0.1", 0)) as deaf,  # a TLS handshake with it never ends
        Stack(tmp_path_factory.mktemp("providers"), config_for(*servers, deaf.getsockname()[1])) as stack,
    ):
        yield stack


@pytest.fixture(scope="package")
def key(gateway):
    return gateway.new_key()["key"]


@pytest.fixture
def chat(gateway, key, upstream, spare):
    with gateway.client(key) as client:
        yield Chat(client, upstream)
