from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_search.documents.splitting import split

LINES = st.sampled_from(
    ["", "# A", "## B", "```", "| a | b |", "|---|---|", "word " * 30, "x" * 900, "漢字" * 90, "End. "]
)


@settings(max_examples=150)
@given(st.lists(LINES, max_size=40), st.integers(0, 50))
def test_no_text_is_lost_and_no_chunk_is_too_long(lines, overlap):
    text = "\n".join(f"{line} n{n}" if len(line) > 20 else line for n, line in enumerate(lines))
    chunks = [piece.text for piece in split({None: text}, 100, overlap)]
    assert all(chunk.strip() and len(chunk) <= 400 for chunk in chunks)
    written = iter("".join(chunks))
    assert all(character in written for character in "".join(text.split()))  # in order, with repeats between


def test_each_part_of_a_table_has_its_headings_and_its_header():
    rows = [f"| town {n} | {n} |" for n in range(100)]
    text = "\n".join(["# Census", "## Towns", "", "| Name | People |", "| --- | --- |", *rows])
    chunks = [piece.text for piece in split({1: text}, 100) if "town" in piece.text]
    assert len(chunks) > 3
    assert all(c.startswith("# Census\n") and "## Towns" in c and "| Name | People |\n| --- |" in c for c in chunks)
    assert [line for chunk in chunks for line in chunk.splitlines() if "town" in line] == rows


def test_a_chunk_stays_on_one_page_and_keeps_the_heading_of_the_page_before():
    assert list(split({1: "# Fees\nOne.", 2: "Two."}, 100)) == [(1, "# Fees\nOne."), (2, "# Fees\nTwo.")]
