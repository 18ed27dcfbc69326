"""PostgreSQL and S3 in containers, in place of the wheels' servers. TEST_CONTAINERS=1 chooses them."""

import json
from types import SimpleNamespace

import httpx
from testcontainers.core.container import DockerContainer

from tests.harness.processes import exited_on_failure, free_port, wait_until
from tests.harness.servers import S3, Postgres

POSTGRES_IMAGE = "postgres:18.6-trixie"
SEAWEEDFS_IMAGE = "chrislusf/seaweedfs:4.48"


class _InContainer:
    """Publishes one port, on loopback alone."""

    def start(self, container, inner_port):
        container.ports[f"{inner_port}/tcp"] = ("127.0.0.1", self.port)
        self.container = container.start()
        running = container.get_wrapped_container()
        self.process = SimpleNamespace(pause=running.pause, resume=running.unpause)
        with exited_on_failure(self):
            wait_until(self.answers, 120)
        return self

    def __exit__(self, *_):
        self.container.stop()


class PostgresContainer(_InContainer, Postgres):
    def __enter__(self):
        self.port = free_port()
        container = DockerContainer(POSTGRES_IMAGE).with_env("POSTGRES_HOST_AUTH_METHOD", "trust")
        return self.start(container.with_command("postgres -c fsync=off -c max_connections=200"), 5432)


class S3Container(_InContainer, S3):
    def __enter__(self):
        credentials = [{"accessKey": self.access_key, "secretKey": self.secret_key}]
        identity = {"name": "test", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
        command = [
            *("server", "-s3", "-s3.config=/etc/s3.json", "-ip.bind=0.0.0.0", "-master.telemetry=false"),
            *("-master.peers=none", "-master.volumeSizeLimitMB=64", "-volume.max=500"),
        ]
        container = DockerContainer(SEAWEEDFS_IMAGE).with_command(command)
        container.with_copy_into_container(json.dumps({"identities": [identity]}).encode(), "/etc/s3.json")
        return self.start(container, 8333)

    def answers(self):
        """Docker's proxy takes connections before the server does, so an open port proves nothing."""
        try:
            return httpx.get(self.url, timeout=2, trust_env=False).status_code < 500
        except httpx.TransportError:
            return False
