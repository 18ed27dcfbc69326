import pytest

from tests.harness.accounts import change_database
from tests.harness.provider import acme_config
from tests.harness.stack import Stack


@pytest.fixture(scope="session")
def default_stack(shared_provider, tmp_path_factory):
    config = acme_config(shared_provider)
    with Stack(tmp_path_factory.mktemp("users"), config) as stack:
        yield stack


@pytest.fixture
def stack(default_stack, provider):
    """Default settings, and nobody's failed logins or anonymous requests counted: all tests share one address."""
    change_database(default_stack, "DELETE FROM counters WHERE name LIKE 'login:%' OR name LIKE 'erni:%'")
    return default_stack
