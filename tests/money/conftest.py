from contextlib import closing

import pytest

from natterjack_runtime.settings import Settings
from natterjack_store.migrate import open_database


@pytest.fixture
def database(database_url):
    with closing(open_database(Settings(database_url=database_url))) as opened:
        yield opened
