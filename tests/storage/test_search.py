"""Search of stored chats finds the same on both databases."""

import asyncio
import html
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest
import sqlalchemy as sa

from natterjack_store.content.chats import start_chat
from natterjack_store.database import CHORES
from natterjack_store.search.index import index_leftovers
from natterjack_store.search.matching import Phrase, best_passages
from natterjack_store.tables.chats import Chat, ChatMessage
from tests.harness.processes import wait_until
from tests.storage.owner import Owner, part_for, text

CHATS = {
    "running": "She was running through the connected gardens",
    "kubernetes": "Our kubernetes cluster restarts at night",
    "accents": "Un café près de l'Hôtel, Straße 12",
    "hebrew": "שָׁלוֹם עולם",
    "arabic": "مرحبا بالعالم",
    "russian": "Привет, Москва",
    "hindi": "नमस्ते दुनिया",
    "japanese": "明日は東京タワーに行きます",
    "emoji": "Ship it🚀 today",
    "nul": "before\0after",
    "code": "Set max_retries to 100% or use a <=> b, ticket ZX4711",
    "long": "filler " * 30_000 + "needle",
}


@pytest.fixture(scope="module")
def library(store):
    reader = Owner(store)
    return reader, {reader.chat("-", words, title="Untitled"): name for name, words in CHATS.items()}


@pytest.mark.parametrize(
    ("query", "name", "marked"),
    [
        ("GARDENS", "running", "gardens"),
        ("runs", "running", "running"),
        ("connection garden", "running", "connected"),
        ("how to run in a garden", "running", "running"),
        ("bernet", "kubernetes", "kubernetes"),
        ("bernet clust", "kubernetes", "cluster"),
        ("kuberentes", "kubernetes", "kubernetes"),
        ("kubrnetis night", "kubernetes", "kubernetes"),
        *((typo, "kubernetes", "cluster") for typo in ("kluster", "lcuster", "xcluster")),
        ("nihgt", "kubernetes", "night"),
        ("cafe HOTEL strasse", "accents", "Hôtel"),
        ("שלום", "hebrew", "שָׁלוֹם"),
        ("عالم", "arabic", "بالعالم"),
        ("москва", "russian", "Москва"),
        ("масква", "russian", "Москва"),
        ("दुनिया", "hindi", "दुनिया"),
        ("東京タワー", "japanese", "東京タワー"),
        ("京", "japanese", "東京タ"),
        ("🚀", "emoji", "🚀"),
        ("before\0after", "nul", "after"),
        ("\0", "nul", "\0"),
        ("max_retries", "code", "retries"),
        ("4711", "code", "ZX4711"),
        ("<=>", "code", "&lt;=&gt;"),
        ("%", "code", "%"),
        ("needle", "long", "needle"),
    ],
)
def test_what_a_query_finds(library, query, name, marked):
    reader, names = library
    hits = reader.search(query)
    assert [names[hit["chatId"]] for hit in hits] == [name]
    assert f"<mark>{marked}</mark>" in hits[0]["headline"]
    assert len(hits[0]["headline"]) < 500


def test_what_finds_nothing(library):
    reader, _ = library
    syntax = ['"', "*", "xq OR", "NEAR(xq", "scope:m1", "xq & !yq", "'; --", "\\", "xq:*"]
    for query in ["", "  ", "submarine", "gardens kubernetes", "ZX4712", "京都", *syntax]:
        assert reader.search(query) == [], query


def test_a_hit(me, other):
    project = me.project("Garden")
    chat = me.chat("Help", '<img src=x onerror="go()"> & <mark>prune</mark> roses', projectId=project)
    [hit] = me.search("roses")
    assert me.get("/api/search", q="roses") == {"results": [hit]}
    assert hit.pop("rank") > 0 and hit.pop("updatedAt") == me.get(f"/api/chats/{chat}")["updatedAt"]
    headline = html.escape('<img src=x onerror="go()"> & <mark>prune</mark> ') + "<mark>roses</mark>"
    assert hit == {
        "chatId": chat,
        "chatTitle": "Help",
        "projectId": project,
        "projectTitle": "Garden",
        "headline": headline,
    }
    assert [other.search(query) for query in ("roses", "rose", "rosez", "&")] == [[]] * 4


def test_titles_then_words_then_stems_then_substrings(me):
    in_title = me.chat("-", "Nothing", title="Paint")
    ranked = [me.chat("-", words) for words in ("paint the paint", "paint the fence", "painted fence", "repainter")]
    assert me.finds("paint") == [in_title, *ranked]
    phrase, apart = me.chat("-", "the red door"), me.chat("-", "the door red")
    assert me.finds("red door") == [phrase, apart]


def test_one_long_chat_does_not_hide_the_others(me):
    older = [me.chat("-", "walrus") for _ in range(21)]
    me.chat(unsavedMessages=[{"role": "user", "parts": text("a walrus and more")}] * 600, title="Long")
    found = me.finds("walrus")
    assert (len(found), len(set(found) & set(older))) == (20, 19)


def test_a_long_text_with_no_word_twice(me):
    letters = random.Random(1).choices(range(0x20000, 0x2A000), k=32_000)
    words = "".join(map(chr, letters))
    chat = me.chat("-", words)
    assert me.finds(words[-5:]) == me.finds(words[100:200]) == [chat]


def test_the_index_follows_every_change(me):
    saved = me.turn("apricot", "bassoon")
    chat, path = saved["newChatId"], f"/api/chats/{saved['newChatId']}"
    me.call("PATCH", path, {"title": "cormorant"})
    me.call("PATCH", f"{path}/messages", {"messageId": saved["userMessage"]["id"], "newParts": text("dulcimer")})
    me.call("DELETE", f"{path}/messages?fromPosition=2")
    assert [me.finds(word) for word in ("apricot", "bassoon", "cormorant", "dulcimer")] == [[], [], [chat], [chat]]
    copy = me.call("POST", "/api/chats/duplicate", {"chatId": chat})["id"]
    me.call("DELETE", path)
    assert me.finds("dulcimre") == [copy]
    me.call("DELETE", "/api/chats")
    assert me.stack.sql(f"SELECT word FROM known_words WHERE user_id = {me.id}") == []


@pytest.mark.parametrize("end", ["chat", "user"])
def test_others_write_while_a_long_text_enters_the_index_and_leaves_it(me, other, end):
    def indexed():
        return me.stack.sql(f"SELECT count(*) AS passages FROM passages WHERE scope = 'm{me.id}'")[0]["passages"]

    def others_write_beside(work):
        counts = []
        while not work.done():
            counts.append(indexed())
            other.project()
        work.result()
        is_postgres = me.stack.bucket is not None  # where one transaction does it all, and holds up nobody
        assert is_postgres or any(0 < before < 18 and 0 < after < 18 for before, after in pairwise(counts))

    with ThreadPoolExecutor(1) as pool:
        others_write_beside(saving := pool.submit(me.chat, "first", "filler " * 70_000 + "needle"))
        assert (indexed(), me.finds("needle")) == (18, [saving.result()])
        client, path = (me.http, "/api/chats") if end == "chat" else (me.stack.admin, f"/admin/users/{me.id}")
        others_write_beside(pool.submit(lambda: client.delete(path).raise_for_status()))
    assert (indexed(), me.stack.sql(f"SELECT word FROM known_words WHERE user_id = {me.id}")) == (0, [])


def test_a_long_message_is_still_found_after_an_edit_of_it_was_refused(me):
    saved = me.turn("filler " * 10_000 + "needle")
    edit = {"messageId": saved["userMessage"]["id"], "newParts": [{**part_for(me.upload()), "objectName": "gone"}]}
    assert me.http.patch(f"/api/chats/{saved['newChatId']}/messages", json=edit).status_code == 404
    wait_until(lambda: me.finds("needle") == [saved["newChatId"]])


async def test_what_a_stopped_gateway_left_waiting_is_indexed_later(database):
    def save_and_stop(session):
        session.info[CHORES] = []  # which nobody will do
        start_chat(session, Chat(user_id=1, title=""), [ChatMessage(role="user", parts=text("filler " * 9000 + "end"))])

    def state(session):
        found = best_passages(session, "m1", Phrase(["end"]), [], 5)
        return len(found), dict(session.execute(sa.text("SELECT word, uses FROM known_words")).all())

    database.write_now(save_and_stop)
    assert await database.read(state) == (0, {"filler": 1})
    await asyncio.gather(index_leftovers(database), index_leftovers(database))
    assert await database.read(state) == (1, {"filler": 3, "end": 1})
