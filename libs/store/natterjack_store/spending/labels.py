"""How many end users and tags get their own usage rows. Clients choose these names, so their number needs a limit."""

from collections import defaultdict
from typing import NamedTuple

from sqlmodel import Session

from natterjack_store.spending import counters
from natterjack_store.sql import upsert
from natterjack_store.tables.usage import Counter

MOST_A_DAY = {"end_user": 10_000, "tag": 1000}  # for each user, over all their keys
OTHERS = "(others)"
_REMEMBERED_SECONDS = 3 * 86_400  # a bill may come late, or be replaced
_SLICE = 5000


class Label(NamedTuple):
    day: str
    user_id: int
    kind: str
    name: str


def over_the_limit(session: Session, labels: list[Label]) -> set[Label]:
    """Gives each new name one of its day's places, and returns those that found none. Hold the ledger's locks."""
    by_counter = {"label:" + ":".join(map(str, label)): label for label in labels}
    names = list(by_counter)
    for start in range(0, len(names), _SLICE):
        for known in counters.open_windows(session, names[start : start + _SLICE]):
            del by_counter[known]
    new: defaultdict[tuple[str, int, str], list[str]] = defaultdict(list)
    for name, label in by_counter.items():
        new[label.day, label.user_id, label.kind].append(name)
    for (day, user_id, kind), asking in new.items():
        window = counters.hit(session, f"labels:{day}:{user_id}:{kind}", _REMEMBERED_SECONDS, len(asking))
        if placed := asking[: max(MOST_A_DAY[kind] - window.hits + len(asking), 0)]:
            insert = upsert(session, Counter)
            insert = insert.on_conflict_do_update(index_elements=["name"], set_={"expires": insert.excluded.expires})
            session.connection().execute(insert, [{"name": n, "count": 1, "expires": window.expires} for n in placed])
        for name in placed:
            del by_counter[name]
    return set(by_counter.values())
