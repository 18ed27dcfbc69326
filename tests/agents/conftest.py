import pytest

from tests.agents.enclosure import INSTALLED, Enclosure


@pytest.fixture(scope="package")
def enclosure(tmp_path_factory):
    if not (INSTALLED / "installed").exists():
        pytest.skip("./just setup-agents installs the agents")
    with Enclosure(tmp_path_factory.mktemp("enclosure")) as enclosure:
        yield enclosure
