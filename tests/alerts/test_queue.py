"""The queue's rules in both databases, with the times given and not waited for."""

import secrets
from contextlib import closing
from datetime import timedelta

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.alerts import Alert, AlertBatch
from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings, StartError, load_settings
from natterjack_runtime.settings.alerts import AlertRoute, AlertSettings
from natterjack_store.alerting import alert_history, alert_queue
from natterjack_store.alerting.alert_history import AlertFilter, NotificationFilter
from natterjack_store.alerting.alert_intake import Sighting, is_duplicate, take_in
from natterjack_store.migrate import open_database
from natterjack_store.sql import now

START = now()


def routed_to(url):
    return AlertSettings(routes=[AlertRoute(notify=[url])])


def batch(status, second, name="DiskFull"):
    alert = Alert(name, name, status, {"alertname": name}, {}, {}, START)
    return AlertBatch(secrets.token_hex(8), START + timedelta(seconds=second), [alert], group=name, receiver="a\0b")


class Queue:
    def __init__(self, database):
        self.run = database.write_now
        self.settings = routed_to("json://one.test")

    @property
    def destinations(self):
        return list(self.settings.destinations().values())

    def take(self, *batches):
        for each in batches:
            intake = self.run(take_in, each, self.settings)
            for held in intake.held if intake else ():
                self.run(alert_queue.release, held.notification_id, None)

    def lease(self):
        return self.run(alert_queue.lease_next, self.destinations[0].key)

    def drain(self):
        sent = []
        while lease := self.lease():
            self.run(alert_queue.mark_sent, lease)
            sent += [alert.status for alert in lease.batch.alerts]
        return sent

    def set_back(self, column):
        self.run(lambda s: s.execute(sa.update(alert_queue.notifications).values({column: START - timedelta(hours=1)})))

    def states(self):
        return [each.state for each in self.run(alert_history.list_notifications, NotificationFilter())]


@pytest.fixture
def queue(database_url):
    with closing(open_database(Settings(database_url=database_url))) as database:
        yield Queue(database)


def test_an_entry_read_twice_or_out_of_order_is_sent_once_and_in_order(queue):
    firing, resolved = batch("firing", 0), batch("resolved", 1)
    queue.take(resolved, firing, resolved, firing)
    assert queue.drain() == ["firing", "resolved"]


def test_a_repeat_is_sent_and_duplicates_do_not_push_it_off(queue):
    queue.take(*(batch("firing", second) for second in (0, 15, 30, 60, 75)))
    assert queue.drain() == ["firing", "firing"]


def test_a_dead_workers_notification_goes_to_another_and_holds_up_only_its_own_group(queue):
    queue.take(batch("firing", 0), batch("resolved", 1), batch("firing", 2, "Other"))
    lost = queue.lease()
    assert queue.drain() == ["firing"]
    queue.set_back("leased_until")
    taken_over = queue.lease()
    assert taken_over.id == lost.id
    queue.run(alert_queue.mark_unsent, lost, "too late", 0)
    assert queue.lease() is None
    queue.run(alert_queue.mark_sent, taken_over)
    assert queue.drain() == ["resolved"]


def test_a_notification_that_its_worker_never_released_goes_in_the_end(queue):
    queue.run(take_in, batch("firing", 0), queue.settings)
    assert queue.drain() == []
    queue.set_back("due_at")
    assert queue.drain() == ["firing"]


def test_firing_that_is_sent_again_after_its_resolved_tells_the_newer_state(queue):
    queue.take(batch("firing", 0), batch("resolved", 1))
    assert not queue.run(alert_queue.mark_unsent, queue.lease(), "refused", 0)
    assert queue.drain() == ["resolved"]
    assert queue.run(alert_queue.resend_failed, queue.destinations) == 1
    assert queue.drain() == ["resolved"]


def test_what_waited_for_a_wrong_url_can_be_sent_to_the_mended_one(queue):
    queue.take(batch("firing", 0))
    queue.settings = routed_to("json://mended.test")
    queue.set_back("due_at")
    queue.run(alert_queue.fail_orphans, [queue.destinations[0].key])
    assert queue.states() == ["failed"]
    with pytest.raises(Failure, match="no longer in the settings"):
        queue.run(alert_queue.resend, 1, [])
    queue.run(alert_queue.resend, 1, queue.destinations)
    assert queue.drain() == ["firing"]


def test_old_history_is_forgotten_unless_it_is_still_to_be_sent(queue):
    queue.take(batch("firing", -200_000, "Old"), batch("firing", 0, "New"))
    queue.drain()
    queue.take(batch("firing", -200_000, "Pending"))
    queue.run(alert_history.forget_older_than, timedelta(days=1))
    assert [alert.name for alert in queue.run(alert_history.list_alerts, AlertFilter())] == ["Pending", "New"]
    assert queue.states() == ["pending", "sent"]


@given(st.integers(1, 8), st.lists(st.sampled_from("ab"), max_size=16))
def test_however_a_pair_interleaves_each_change_is_told_once_and_in_order(changes, turns):
    story = [(("firing", "resolved")[step % 2], START + timedelta(minutes=step // 2)) for step in range(changes)]
    left = {"a": list(story), "b": list(story)}
    told = []
    for second, sender in enumerate([*turns, *"ab" * changes]):
        if left[sender]:
            sighting = Sighting(START + timedelta(seconds=second), *left[sender].pop(0), sender)
            if not is_duplicate(sighting, told):
                told.append(sighting)
    assert [(sighting.status, sighting.starts_at) for sighting in told] == story


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('notify = ["url-secret"]', "entry 1 is not an Apprise URL"),
        ("notify = []", "notify"),
        ('notify = ["json://a.test"]\nmatch_re = { job = "(" }', "pattern for `job`"),
        ('notify = ["json://a.test"]\nsummary_model = "fast"', "needs `summary = true`"),
    ],
)
def test_a_wrong_route_stops_the_start_with_its_place(tmp_path, lines, cause):
    (tmp_path / "settings.toml").write_text(f"[[alerts.routes]]\n{lines}")
    with pytest.raises(StartError, match=rf"alerts\.routes\[0\].*{cause}") as refusal:
        load_settings(tmp_path / "settings.toml", {})
    assert "url-secret" not in str(refusal.value)
