import pytest

from tests.harness.provider import acme_config
from tests.storage.owner import STORES, Owner, StoreStack


@pytest.fixture(scope="package", params=STORES)
def store(request, shared_provider, tmp_path_factory):
    """Every test that uses it runs on both databases and both blob stores."""
    folder = tmp_path_factory.mktemp("store")
    with StoreStack(request, folder, acme_config(shared_provider), "chat,search") as stack:
        yield stack


@pytest.fixture
def me(store, provider):
    return Owner(store)


@pytest.fixture
def other(store):
    return Owner(store)
