"""`just chaos`, with one fault of each kind."""

import pytest

from tests.chaos import infrastructure, scenarios
from tests.chaos.rig import WITHOUT_SEQUENCE_CHECKS, Rig

pytestmark = pytest.mark.timeout(400)
PLAN = {"gateway": ["kill"], "chat": ["pause", "kill"], "nats": ["kill"], "database": ["kill"], "ledger": ["kill"]}


def test_answers_and_bills_survive_restarts_and_faults(tmp_path):
    with Rig(tmp_path) as rig:
        assert scenarios.rolling_restart(rig, 1, concurrency=10, kinds=("gateway", "chat", "ledger")).broken == []
        report = scenarios.faults(rig, 1, streams=100, concurrency=20, plan=PLAN)
    assert report.broken == []
    assert report.figures["resumed"] and report.figures["finished by prefill"]


def test_a_database_failover_costs_no_answer_and_no_bill(tmp_path):
    with infrastructure.FailoverRig(tmp_path) as rig:
        assert infrastructure.failover(rig, 1, concurrency=5).broken == []


def test_the_checker_notices_when_the_sequence_checks_are_off(tmp_path):
    with Rig(tmp_path, WITHOUT_SEQUENCE_CHECKS) as rig:
        assert scenarios.sabotage(rig, 1).figures["wrong"] > 0
