import html
import string

from hypothesis import given
from hypothesis import strategies as st

from natterjack_gateway.edge.files import byte_range
from natterjack_search.chats.headline import headline
from natterjack_search.chats.terms import EXACT, Term, within
from natterjack_store.search.words import LONGEST, spans_of, words_of

TEXTS = st.text() | st.text("ab <>&'\"/mark\0é東京タ😀ﷺ½\u0301")
SHORT = st.text("abc", max_size=6)


@given(TEXTS)
def test_a_word_is_safe_inside_either_query_language(text):
    words = words_of(text)
    assert words == [span.word for span in spans_of(text)]
    for word in words:
        assert 0 < len(word) <= LONGEST
        assert not set(word) & {*string.punctuation, "\0"} and word.split() == [word]


@given(TEXTS, st.integers(0, 50))
def test_a_headline_is_a_piece_of_the_text_and_marks(text, pick):
    words = words_of(text)
    word = words[pick % len(words)] if words else "absent"
    shown = headline(text, [Term(word, {word: EXACT})])
    bare = shown.replace("<mark>", "").replace("</mark>", "")
    assert not set(bare) & set("<>\"'") and html.unescape(bare) in text
    assert shown.count("<mark>") == shown.count("</mark>") >= bool(words)


def one_edit_from(word):
    cuts = [(word[:at], word[at:]) for at in range(len(word) + 1)]
    changed = {left + letter + right[drop:] for left, right in cuts for letter in ("", *"abc") for drop in (0, 1)}
    return changed | {left + right[1::-1] + right[2:] for left, right in cuts}


@given(SHORT, SHORT)
def test_within_one_edit(first, second):
    assert within(first, second, 1) == (second in one_edit_from(first))
    assert all(within(first, near, 1) for near in one_edit_from(first))


@given(st.from_regex(r"bytes=[0-9]{0,2}-[0-9]{0,2}", fullmatch=True) | st.text(), st.integers(0, 50))
def test_a_range_never_leaves_the_file(header, size):
    assert set(byte_range(header, size) or ()) <= set(range(size))
