import asyncio

import numpy as np
import pytest

from benchmarks.vector_recall import leaning, recall, store_of_vectors
from natterjack_search.documents.blocks import BlockCache
from natterjack_search.documents.ranking import Ranker
from natterjack_search.documents.terms import RECORD, pack_terms, query_terms
from natterjack_store.vector_stores import chunks


@pytest.mark.parametrize(("megabytes", "group"), [(0, None), (0, 1), (512, None)])
async def test_the_nearest_vectors_are_found_even_when_their_signs_say_little(database, monkeypatch, megabytes, group):
    points = leaning(np.random.default_rng(1).standard_normal((1608, 128), np.float32) / 11, 1)
    vectors, queries, asked, by_signs = points[8:], points[:8], [], chunks.nearest_by_signs
    store = await asyncio.to_thread(database.write_now, store_of_vectors, vectors)
    monkeypatch.setattr(chunks, "nearest_by_signs", lambda *given: asked.append(given[-1]) or by_signs(*given))
    assert await recall(Ranker(database, BlockCache(megabytes), 50), store, vectors, queries, group) > 0.9
    assert asked[:2] == ([] if database.is_sqlite or megabytes else [50, 200])  # only what the cache can't hold


@pytest.mark.parametrize(
    ("query", "text"),
    [
        ("한국어", "저는 한국어를 공부합니다."),
        ("서울에서", "서울은 크다."),
        ("猫", "我的猫很可爱"),
        ("新幹線", "東京行きの新幹線は毎時出発します"),
        ("поезд", "Поезда ходят каждый час."),
        ("κείμενο", "Ελληνικά κείμενα"),
        ("كتاب", "قرأت الكتاب"),
        ("strasse", "Die Straße ist lang."),
    ],
)
def test_a_word_is_found_in_the_forms_that_its_language_gives_it(query, text):
    stored = set(np.frombuffer(pack_terms(text), RECORD)["term"].tolist())
    assert stored & set(query_terms(query))
    assert not stored & set(query_terms("toad 개구리 狗 жаба"))
