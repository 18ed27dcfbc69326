"""Debian's PgBouncer in front of a test's PostgreSQL."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.harness.processes import Process, exited_on_failure, free_port, is_listening

BINARY = shutil.which("pgbouncer", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
needs_pgbouncer = pytest.mark.skipif(BINARY is None, reason="needs Debian's pgbouncer package")


class PgBouncer:
    """In transaction mode, and round robin, so that a client's next transaction gets another server connection."""

    def __init__(self, database_url):
        self._server, self.port = sa.make_url(database_url), free_port()
        self.url = self._server.set(port=self.port).render_as_string(hide_password=False)

    def __enter__(self):
        self.folder, server = Path(tempfile.mkdtemp(prefix="natterjack-pgbouncer-")), self._server
        self.folder.chmod(0o755)
        password = f"password={server.password}" if server.password else ""
        (self.folder / "pgbouncer.ini").write_text(f"""
[databases]
{server.database} = host=127.0.0.1 port={server.port} user={server.username} {password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {self.port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
""")
        as_user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses root
        self.process = Process([BINARY, self.folder / "pgbouncer.ini"], self.folder / "log", **as_user)
        with exited_on_failure(self):
            self.process.wait_for(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_):
        self.process.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
