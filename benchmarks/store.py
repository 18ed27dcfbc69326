"""Times search and opening a chat over HTTP, with many stored messages that all belong to one user."""

import contextlib
import http.client
import importlib
import itertools
import json
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import psutil
import sqlalchemy as sa

from benchmarks.processes import ADMIN_KEY, natterjack_up
from natterjack_runtime.settings import Settings
from natterjack_store.content.chats import start_chat
from natterjack_store.migrate import open_database
from natterjack_store.tables.access import ADMIN_USER_ID
from natterjack_store.tables.chats import Chat, ChatMessage

MESSAGES_A_CHAT = 100
VOCABULARY = 50_000
TARGET_MS = 50


class Language:
    """Made-up words with English endings, as common as Zipf's law makes them."""

    def __init__(self) -> None:
        self.random = random.Random(1)
        syllables = [a + b for a in [*"bcdfghklmnprstvw", "st", "tr", "ch"] for b in "aeiou"]
        words: dict[str, None] = {}
        while len(words) < VOCABULARY:
            root = "".join(self.random.choices(syllables, k=self.random.randint(2, 4))) + self.random.choice("dkmnrt")
            words |= dict.fromkeys(root + ending for ending in self.random.sample(["", "s", "ed", "ing"], 2))
        self.words = self.random.sample(list(words), len(words))
        self._weights = list(itertools.accumulate(1 / rank for rank in range(1, len(words) + 1)))

    def text(self, length: int) -> str:
        return " ".join(self.random.choices(self.words, cum_weights=self._weights, k=length))

    def word(self, commonest: int, rarest: int) -> str:
        return self.random.choice([word for word in self.words[commonest:rarest] if len(word) > 6])

    def typo(self) -> str:
        word = self.word(100, 5000)
        return word[:2] + word[3] + word[2] + word[4:]

    def queries(self) -> dict[str, Callable[[], str]]:
        return {
            "rare word": lambda: self.word(5000, 20_000),
            "one of the 20 commonest words": lambda: self.word(0, 20),
            "two words": lambda: f"{self.word(0, 100)} {self.word(0, 1000)}",
            "four words": lambda: " ".join(self.word(0, 30) for _ in range(4)),
            "stem": lambda: self.word(100, 5000).removesuffix("ing").removesuffix("ed").removesuffix("s") + "ings",
            "substring": lambda: self.word(100, 5000)[1:6],
            "typo": self.typo,
            "no match": lambda: "".join(self.random.choices("jqxyz", k=8)),
        }


def fill(url: str, language: Language, chats: int) -> None:
    with contextlib.closing(open_database(Settings(database_url=url))) as database:
        for _ in range(chats):
            messages = [
                ChatMessage(role=role, parts=[{"type": "text", "text": language.text(length)}])
                for role, length in [("user", 15), ("model", 85)] * (MESSAGES_A_CHAT // 2)
            ]
            database.write_now(start_chat, Chat(user_id=ADMIN_USER_ID, title=language.text(4)), messages)
        if not database.is_sqlite:  # as autovacuum would, within a minute
            database.write_now(lambda session: session.execute(sa.text("ANALYZE")))


def measure(url: str, folder: Path, chats: int, repeats: int) -> Iterator[tuple[str, list[float], float]]:
    language = Language()
    fill(url, language, chats)
    with natterjack_up(folder, "", "search", {"NATTERJACK_DATABASE_URL": url}) as server:
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=60)

        def timed(path: str, body: object = None) -> tuple[float, Any]:
            began = time.perf_counter()
            headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
            connection.request("POST" if body else "GET", path, json.dumps(body) if body else None, headers)
            reply = connection.getresponse().read()
            return (time.perf_counter() - began) * 1000, json.loads(reply)

        timed("/api/search", {"q": "warm"})
        for kind, query in language.queries().items():
            before = servers_cpu_ms()
            runs = [timed("/api/search", {"q": query()}) for _ in range(repeats)]
            found = sum(bool(reply["results"]) for _, reply in runs)
            yield f"search: {kind} ({found} of {repeats} found)", [ms for ms, _ in runs], servers_cpu_ms() - before
        before = servers_cpu_ms()
        runs = [timed(f"/api/chats/{language.random.randint(1, chats)}") for _ in range(repeats)]
        assert all(len(reply["messages"]) == MESSAGES_A_CHAT for _, reply in runs)
        yield f"open a chat of {MESSAGES_A_CHAT} messages", [ms for ms, _ in runs], servers_cpu_ms() - before


def servers_cpu_ms() -> float:
    """Of Natterjack, NATS and PostgreSQL. On a busy machine it says more than the clock does."""
    return 1000 * float(sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True)))


@contextlib.contextmanager
def empty_database(kind: str, folder: Path) -> Iterator[str]:
    if kind == "sqlite":
        yield f"sqlite:///{folder / 'bench.db'}"
    else:
        with importlib.import_module("tests.harness.servers").Postgres() as server:  # by name, as tests have no types
            yield server.new_database()


@click.command(help=__doc__)
@click.option("--messages", type=click.IntRange(MESSAGES_A_CHAT), default=100_000, show_default=True)
@click.option("--repeats", type=click.IntRange(2), default=41, show_default=True, help="Requests of each kind.")
@click.option("--database", "kinds", type=click.Choice(["sqlite", "postgres"]), multiple=True, help="Default: both.")
def main(messages: int, repeats: int, kinds: tuple[str, ...]) -> None:
    slowest = 0.0
    for kind in kinds or ("sqlite", "postgres"):
        click.echo(f"\n{f'{kind}, {messages:,} messages':60}{'median':>8}{'p90':>8}{'CPU':>8}  (ms)")
        with tempfile.TemporaryDirectory() as name, empty_database(kind, Path(name)) as url:
            for what, times, cpu in measure(url, Path(name), messages // MESSAGES_A_CHAT, repeats):
                median, p90 = statistics.median(times), statistics.quantiles(times, n=10, method="inclusive")[-1]
                slowest = max(slowest, median)
                click.echo(f"{what:60}{median:8.1f}{p90:8.1f}{cpu / repeats:8.1f}")
    click.echo(f"\nThe slowest median is {slowest:.1f} ms; the target is under {TARGET_MS} ms.")


if __name__ == "__main__":
    main()
