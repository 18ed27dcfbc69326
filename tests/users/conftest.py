import pytest

from tests.harness.accounts import change_database
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

MORE = """
[models.seeing]
routes = ["plain/model-c"]
input_price = 0
output_price = 1000
context_tokens = 32000
max_output_tokens = 100
accepts = ["image/*"]

[limits]
keep_alive_seconds = 1

[files]
max_megabytes = 1
"""


@pytest.fixture(scope="package")
def stack_with_default_auth(shared_provider, tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("users"), acme_config(shared_provider) + MORE) as stack:
        yield stack


@pytest.fixture
def stack(stack_with_default_auth, provider):
    """With nobody's failed logins or anonymous requests counted, as all tests come from one address."""
    change_database(stack_with_default_auth, "DELETE FROM counters WHERE name LIKE 'login:%' OR name LIKE 'erni:%'")
    return stack_with_default_auth
