import os
from contextlib import closing
from pathlib import Path

import pytest
import uvloop
from hypothesis import HealthCheck, settings
from xdist.scheduler import LoadFileScheduling

from natterjack_runtime.settings import Settings
from natterjack_store.migrate import open_database
from tests.harness.provider import ScriptedServer, acme_config
from tests.harness.servers import S3, Postgres
from tests.harness.stack import Stack

# These take minutes each. If one started last, the other workers would sit idle until it ended.
STARTED_FIRST = tuple(f"tests/{name}/" for name in ("agents", "chaos", "console", "media", "http_routes", "storage"))

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_provider():
    with ScriptedServer() as server:
        yield server


@pytest.fixture
def provider(shared_provider):
    """The OpenAI-compatible server behind `stack`, back on its default script."""
    shared_provider.reset()
    return shared_provider


@pytest.fixture(scope="session")
def shared_stack(shared_provider, tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), acme_config(shared_provider), workers=None) as stack:
        yield stack


@pytest.fixture
def stack(shared_stack, provider):
    """One `natterjack up` with every worker for the whole run. Tests keep apart by using keys of their own."""
    return shared_stack


@pytest.fixture(scope="session")
def postgres():
    if os.environ.get("TEST_CONTAINERS"):
        from tests.harness.containers import PostgresContainer as Server
    else:
        Server = Postgres
    with Server() as server:
        yield server


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    if os.environ.get("TEST_CONTAINERS"):
        from tests.harness.containers import S3Container as Server
    else:
        Server = S3
    with Server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'test.db'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(database_url):
    with closing(open_database(Settings(database_url=database_url))) as opened:
        yield opened


class ByPackageOrFile(LoadFileScheduling):
    """The tests of a folder with an __init__.py share servers. One worker runs them all, so these start only once."""

    def _split_scope(self, nodeid):
        file = Path(super()._split_scope(nodeid))
        return str(file.parent if (self.config.rootpath / file.parent / "__init__.py").exists() else file)


def pytest_xdist_make_scheduler(config, log):
    return ByPackageOrFile(config, log)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(STARTED_FIRST))


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nCI installs all that the tests need, so a skipped test is a failure.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_asyncio_loop_factories(config, item):
    """The services' own loop, whose transports and timers differ from asyncio's."""
    return {"uvloop": uvloop.new_event_loop}
