"""The fragment that shows why a chat matched. Clients insert it as HTML, so all but our own <mark> is escaped."""

import html
from collections.abc import Sequence

from natterjack_search.chats.terms import Term
from natterjack_store.search.words import Span, spans_of

WORDS = 25
WORDS_BEFORE = 6
LOOK_AHEAD = 300  # words past the first match, in search of a fragment with more of the query
CHARACTERS = 400
CHARACTERS_BEFORE = 80


def headline(text: str, terms: Sequence[Term]) -> str:
    term_of = {word: term for term in terms for word in term.weights}
    spans: list[Span] = []
    hits: list[int] = []
    for at, span in enumerate(spans_of(text)):
        if hits and at > hits[0] + LOOK_AHEAD:
            break
        spans.append(span)
        if span.word in term_of:
            hits.append(at)
    if not hits:
        return html.escape(text[:CHARACTERS])

    def worth(first: int) -> float:
        shown = {span.word for span in spans[first : first + WORDS - WORDS_BEFORE]}
        return sum(max(term.weights.get(word, 0) for word in shown) for term in terms)

    best = max(hits, key=worth)
    first = max(min(best - WORDS_BEFORE, len(spans) - WORDS), 0)
    start = spans[first].start if first else 0
    end = spans[first + WORDS - 1].end if first + WORDS < len(spans) else len(text)
    start = max(start, spans[best].start - CHARACTERS // 2)
    marks = [(span.start, span.end) for span in spans[first : first + WORDS] if span.word in term_of]
    return _marked(text, start, min(end, start + CHARACTERS), marks)


def literal_headline(text: str, query: str) -> str:
    at = max(text.find(query), 0)
    end = at + len(query)
    return _marked(text, max(at - CHARACTERS_BEFORE, 0), end + CHARACTERS_BEFORE, [(at, end)])


def _marked(text: str, start: int, end: int, marks: list[tuple[int, int]]) -> str:
    pieces, done = [], start
    for left, right in marks:
        if start <= left and right <= end:
            pieces += [html.escape(text[done:left]), "<mark>", html.escape(text[max(left, done) : right]), "</mark>"]
            done = right
    return "".join([*pieces, html.escape(text[done:end])]).replace("</mark><mark>", "").strip()
