"""A word of the query, and the user's own words that it may stand for."""

from dataclasses import dataclass
from functools import lru_cache

import snowballstemmer
from sqlmodel import Session

from natterjack_store.search import vocabulary

EXACT, STEM, SUBSTRING, TYPO = 1.0, 0.7, 0.45, 0.25
STOP_WORDS = frozenset(
    "a about an and are as at be by can did do does for from how i in is it me my of on or s that the this to was "  # noqa: SIM905
    "we what when where which who why with you".split()
)


@dataclass
class Term:
    word: str
    weights: dict[str, float]
    is_known: bool = True  # the user was seen to have written it, in some form

    def words(self, least_weight: float) -> list[str]:
        return [word for word, weight in self.weights.items() if weight >= least_weight]


def look_up(session: Session, user_id: int, word: str) -> Term:
    forms = _same_stem(session, user_id, word)
    return Term(word, dict.fromkeys(forms, STEM) | {word: EXACT}, is_known=bool(forms))


def allow_substrings(session: Session, user_id: int, term: Term) -> Term:
    word = term.word
    if len(word) > 2 or not word.isascii():
        longer = vocabulary.words_containing(session, user_id, word)
    else:  # one or two Latin letters are inside too many words to mean anything
        longer = vocabulary.words_starting(session, user_id, word)[: vocabulary.MOST_WORDS] if len(word) == 2 else []
    return Term(word, dict.fromkeys(longer, SUBSTRING) | term.weights, term.is_known or bool(longer) or len(word) == 1)


def allow_typos(session: Session, user_id: int, term: Term) -> Term:
    """One error from four letters on, and two from seven. A word with a digit is a code or an amount, and gets none."""
    if len(term.word) < 4 or any(map(str.isdigit, term.word)):
        return term
    most_edits = 1 if len(term.word) < 7 else 2
    for same_start in (True, False):  # the first letter is seldom wrong, and its words are quick to read
        candidates = vocabulary.words_resembling(session, user_id, term.word, most_edits, same_start=same_start)
        for edits in range(1, most_edits + 1):
            if near := [word for word in candidates if word not in term.weights and within(word, term.word, edits)]:
                forms = [form for word in near[:3] for form in _same_stem(session, user_id, word)]
                return Term(term.word, dict.fromkeys([*near, *forms][: vocabulary.MOST_WORDS], TYPO) | term.weights)
    return term


def within(first: str, second: str, edits: int) -> bool:
    """An edit adds, drops or changes a letter, or swaps two neighbours."""
    if abs(len(first) - len(second)) > edits:
        return False
    same = next((at for at, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), None)
    if same is None:
        return True
    a, b = first[same:], second[same:]
    rests = [(a[1:], b[1:]), (a[1:], b), (a, b[1:]), *([(a[2:], b[2:])] if a[:2] == b[1::-1] else [])]
    return edits > 0 and any(within(*rest, edits - 1) for rest in rests)


def _same_stem(session: Session, user_id: int, word: str) -> list[str]:
    if len(word) < 3 or not (word.isascii() and word.isalpha()):
        return []
    stem = _stem(word)
    # A stem begins each of its words, but for a last letter that the stemmer may have rewritten: fly, flies, fli.
    start = stem[:-1] if stem[-1] in "eily" and len(stem) > 2 else stem
    return [known for known in vocabulary.words_starting(session, user_id, start) if _stem(known) == stem]


@lru_cache(50_000)
def _stem(word: str) -> str:
    return str(snowballstemmer.stemmer("english").stemWord(word))  # a stemmer has state, so threads can't share one
