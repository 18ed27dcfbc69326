"""NATS with a password and TLS."""

import pytest

from tests.harness.certificates import self_signed
from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config
from tests.harness.servers import NatsServers


@pytest.mark.parametrize("replicas", [1, 3])
def test_every_service_works_over_mutual_tls_and_a_wrong_password_is_named(tmp_path, provider, replicas):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    self_signed(cert, key)
    tls = {"tls": {"cert_file": str(cert), "key_file": str(key), "ca_file": str(cert), "verify": True}}
    config = acme_config(provider) + f'[bus]\ntls_ca_file = "{cert}"\ntls_cert_file = "{cert}"\ntls_key_file = "{key}"'
    with (
        NatsServers(tmp_path / "nats", replicas, extra=tls, scheme="tls") as nats,
        Cluster(tmp_path, nats.url, config, {"NATTERJACK_BUS__REPLICAS": replicas}) as cluster,
    ):
        cluster.worker("chat"), cluster.worker("ledger")
        refused = cluster.worker("chat", {"NATTERJACK_NATS_URL": nats.url.replace("nats-password", "wrong-password")})
        gateway = cluster.gateway().wait_ready(chat=1, ledger=1)
        client = gateway.new_client()
        reply = client.post("/api/v1/chat/completions", json={"messages": [{"role": "user", "content": "Hi"}]})
        assert reply.json()["choices"][0]["message"]["content"] == "Hello there!"
        wait_until(lambda: client.get("/api/v1/usage").json()["requests"] == 1)
        refused.wait_for(lambda: "Authorization Violation" in refused.output)
        assert "wrong-password" not in refused.output
