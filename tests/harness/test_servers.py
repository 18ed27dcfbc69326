"""What keeps tests that run side by side out of each other's way."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.processes import free_port
from tests.harness.servers import NatsServers


def test_no_port_is_given_twice_here_or_in_another_process():
    ours = [free_port() for _ in range(1000)]
    script = "from tests.harness.processes import free_port; print(*(free_port() for _ in range(1000)))"
    theirs = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).split()
    assert len({*ours, *map(int, theirs)}) == 2000


def test_a_cluster_that_fails_to_start_leaves_no_node_running(tmp_path):
    (tmp_path / "nats1").write_text("a file in place of the node's folder")
    nats = NatsServers(tmp_path, 3)
    try:
        with pytest.raises(AssertionError, match="stopped"), nats:
            pass
        assert [node.family() for node in nats.nodes] == [[], [], []]
    finally:
        for node in nats.nodes:
            node.kill()
