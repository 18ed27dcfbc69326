"""A repeated query is answered from memory only while nothing was committed."""

from contextlib import closing

from natterjack_runtime.settings import Settings
from natterjack_store.migrate import open_database
from natterjack_store.spending import counters


async def test_a_poll_sees_every_commit_of_any_connection_and_asks_nothing_between_them(tmp_path):
    asked = []

    def hits(session, name):
        asked.append(name)
        return {found: window.hits for found, window in counters.open_windows(session, [name]).items()}

    settings = Settings(data=str(tmp_path))
    with closing(open_database(settings)) as ours, closing(open_database(settings)) as theirs:
        assert [await ours.poll(hits, "a") for _ in range(3)] == [{}] * 3
        for count, writer in enumerate((ours, theirs), 1):
            await writer.write(counters.hit, "a", 60)
            assert [await ours.poll(hits, "a") for _ in range(3)] == [{"a": count}] * 3
        assert await ours.poll(hits, "b") == {}
    assert asked == ["a", "a", "a", "b"]
