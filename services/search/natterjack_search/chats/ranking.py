"""Finds a user's best chats for a query. The database picks candidates, and the rank is worked out here."""

from collections import Counter
from collections.abc import Sequence

from sqlmodel import Session

from natterjack_contracts.chat_search import ChatHit
from natterjack_search.chats.headline import headline, literal_headline
from natterjack_search.chats.terms import (
    EXACT,
    STEM,
    STOP_WORDS,
    SUBSTRING,
    TYPO,
    Term,
    allow_substrings,
    allow_typos,
    look_up,
)
from natterjack_store.search import matching
from natterjack_store.search.index import scope_of
from natterjack_store.search.matching import AllOf, Literal, Pattern, Phrase
from natterjack_store.search.words import words_of
from natterjack_store.tables.search import Passage

MOST_HITS = 20
MOST_WORDS = 32
TITLE_WEIGHT = 3
PHRASE_BONUS = 0.25
DENSITY_BONUS = 0.2  # less than a step from one kind of match to the next


def find_chats(session: Session, user_id: int, query: str) -> list[ChatHit]:
    matching.plan_each_query(session)
    words = words_of(query)[:MOST_WORDS]
    terms, passages = (
        _widening(session, user_id, words) if words else ([], _candidates(session, user_id, [Literal(query)]))
    )
    ranks: dict[int, float] = {}
    shown: dict[int, str] = {}
    for passage in sorted(passages, key=lambda passage: passage.message_id is not None):
        score = _score(passage, query, terms) * (TITLE_WEIGHT if passage.message_id is None else 1)
        ranks[passage.chat_id] = ranks.get(passage.chat_id, 0) + score
        shown[passage.chat_id] = passage.text  # the message if one matches, as the title is shown anyway
    chats = matching.load_chats(session, user_id, ranks)
    best = sorted(chats, key=lambda row: (ranks[row[0].id], row[0].updated_at), reverse=True)[:MOST_HITS]
    return [
        ChatHit(
            chat.id,
            chat.title,
            chat.project_id,
            project_title,
            chat.updated_at,
            headline(shown[chat.id], terms) if terms else literal_headline(shown[chat.id], query),
            round(ranks[chat.id], 4),
        )
        for chat, project_title in best
    ]


def _widening(session: Session, user_id: int, words: list[str]) -> tuple[list[Term], Sequence[Passage]]:
    """Substrings and typos cost a pass over the vocabulary for each word, so they wait until they are needed."""
    wanted = [word for word in words if word not in STOP_WORDS] or words
    terms = [look_up(session, user_id, word) for word in dict.fromkeys(wanted)]
    if len(terms) > 1 and (passages := _candidates(session, user_id, _patterns(words, terms))):
        return terms, passages
    terms = [allow_substrings(session, user_id, term) for term in terms]
    if all(term.is_known for term in terms) and (passages := _candidates(session, user_id, _patterns(words, terms))):
        return terms, passages
    terms = _with_typos(session, user_id, terms)
    return terms, _candidates(session, user_id, [AllOf([term.words(TYPO) for term in terms])])


def _with_typos(session: Session, user_id: int, terms: list[Term]) -> list[Term]:
    """Words that the user never wrote are the likely typos. Only with none of those is every word in doubt."""
    unknown = [term.word for term in terms if not term.is_known]
    return [allow_typos(session, user_id, term) if term.word in unknown or not unknown else term for term in terms]


def _patterns(words: list[str], terms: list[Term]) -> list[Pattern]:
    """From the closest match to the loosest."""
    patterns: list[Pattern] = [Phrase(words)] if len(words) > 1 else []
    for weight in (EXACT, STEM, SUBSTRING):
        if (pattern := AllOf([term.words(weight) for term in terms])) not in patterns:
            patterns.append(pattern)
    return patterns


def _candidates(session: Session, user_id: int, patterns: Sequence[Pattern]) -> Sequence[Passage]:
    ids: list[int] = []
    for titles in (True, False):
        scope = scope_of(user_id, titles=titles)
        found: dict[int, int] = {}
        for pattern in patterns:
            found |= matching.best_passages(session, scope, pattern, found, MOST_HITS - len(found))
        ids += found.values()
    return matching.load_passages(session, ids)


def _score(passage: Passage, query: str, terms: list[Term]) -> float:
    if not terms:
        return EXACT
    counts = Counter(passage.words.split())
    total = 0.0
    for term in terms:
        present = term.weights.keys() & counts.keys()
        uses = sum(counts[word] for word in present)
        total += max((term.weights[word] for word in present), default=0)
        total += DENSITY_BONUS * uses / (uses + 0.5 + counts.total() / 50)
    is_phrase = not query.isalnum() and query.casefold() in passage.text.casefold()
    return total / len(terms) + PHRASE_BONUS * is_phrase
