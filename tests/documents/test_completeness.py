"""Every word and number of a document comes out, in order, or else there is a warning."""

import io
import random
import re
import unicodedata
import zipfile

import pytest

from natterjack_conversion.completeness import Passage, missing_passages
from natterjack_conversion.readers.pdfs import pdf
from natterjack_conversion.readers.suites import office
from tests.documents import samples, writers
from tests.documents.samples import PROSE, read
from tests.documents.writers import Run, Table

CAN_HIDE = ("docx", "odt", "rtf", "html", "epub", "ods", "odp", "pdf")
FORMATS = (*CAN_HIDE, "pptx", "xlsx", "xls", "excel_2003")
SEEDS = range(12)


def random_document(seed, kind):
    """Its blocks, and what each feature in them must come out as."""
    chance, phrases = random.Random(seed), []

    def word():
        return "".join(chance.choice("bdklnprstv") + chance.choice("aeiouöé") for _ in range(chance.randint(2, 4)))

    def feature():
        a, b, name = str(chance.randint(2, 999)), str(chance.randint(2, 99)), word()
        choices = [
            ([Run(name)], name),
            ([Run(f"{a}.{b}")], f"{a}.{b}"),
            ([Run(name[:2]), Run(name[2:], "bold")], name),
            ([Run(a), Run(b, "sup")], f"{a}<sup>{b}</sup>"),
            ([Run(a), Run(b, "sup"), Run(b, "sup")], f"{a}<sup>{b}{b}</sup>"),
            ([Run(name), Run(b, "sub")], f"{name}<sub>{b}</sub>"),
            ([Run(f"{a}\u2011{b}")], f"{a}-{b}"),
            ([Run(f"{a} "), Run("m", "symbol"), Run("g")], f"{a} µg"),
            *[([Run(name, "hidden")], f"[hidden: {name}]")] * (kind in CAN_HIDE),
        ]
        runs, phrase = chance.choice(choices)
        phrases.append(phrase)
        return runs

    def line(most):
        phrases.append(opening := word().title())
        runs = [Run(opening)]
        for _ in range(chance.randint(0, most)):
            runs += [Run(" and "), *feature()]
            phrases.insert(-1, "and")
        return runs

    def table():
        width = chance.randint(2, 3)
        return Table([[line(1) for _ in range(width)] for _ in range(chance.randint(2, 4))])

    return [table() if chance.random() < 0.35 else line(12) for _ in range(chance.randint(2, 5))], phrases


def shown(markdown):
    """Without emphasis and the marks of tables. pdf-inspector writes a raised digit as one character."""
    markdown = re.sub("[⁰¹²³⁴-⁹]+", r"<sup>\g<0></sup>", re.sub("[₀-₉]+", r"<sub>\g<0></sub>", markdown))
    markdown = re.sub(r"(?m)^(## S|# Toads)$|^#+ |---|\|", " ", markdown.replace("*", "").replace("\u2011", "-"))
    return unicodedata.normalize("NFKC", markdown).split()


@pytest.mark.parametrize("kind", FORMATS)
def test_a_random_document_comes_out_word_for_word(kind):
    for seed in SEEDS:
        blocks, phrases = random_document(seed, kind)
        result = read(getattr(writers, f"as_{kind}")(blocks))
        assert (shown(result.markdown), result.warnings) == (shown(" ".join(phrases)), []), f"seed {seed}"


@pytest.mark.parametrize("kind", ["doc", "ppt"])
def test_the_random_documents_come_out_word_for_word_from_the_old_formats(kind):
    phrases = [phrase for seed in SEEDS for phrase in random_document(seed, f"{kind}x")[1]]
    result = read(samples.saved_file(f"random.{kind}"))
    assert (shown(result.markdown), result.warnings) == (shown(" ".join(phrases)), [])


@pytest.mark.parametrize(
    ("source", "markdown", "is_missing"),
    [
        ("Take 5-10 a day", "Take 510 a day", True),
        ("10⁶ cells", "106 cells", True),
        ("It costs 4,812.50", "It costs 4,812", True),
        ("No", "Nothing", True),
        ("a bold word_here", "a **bo**ld word\\_here", False),
        ("see the site now", "see [the site](https://example.org/x) now", False),
        ("ﬁne work", "fine work", False),
        ("frame work", "framework", False),
    ],
)
def test_a_lost_word_or_number_is_told_from_markup(source, markdown, is_missing):
    assert bool(missing_passages([Passage(source, "")], markdown)) == is_missing


def test_one_of_two_equal_cells_is_missed():
    cells = [Passage("12", "the first"), Passage("12 toads", "the second")]
    assert missing_passages(cells, "| 12 toads |") == cells[:1]


@pytest.mark.parametrize(
    ("kind", "place"), [("docx", "the body"), ("odt", "the body"), ("rtf", "the body"), ("pptx", "slide 1")]
)
def test_what_a_library_drops_is_added_with_a_warning_that_says_where(monkeypatch, kind, place):
    to_markdown = office.to_markdown
    monkeypatch.setattr(office, "to_markdown", lambda *arguments: to_markdown(*arguments).replace(PROSE, ""))
    result = read(getattr(samples, f"report_{kind}")())
    assert f"> Unplaced text: {PROSE}" in result.markdown
    assert result.warnings == [f'Some text of {place} could not be put in its place. It is marked "Unplaced text".']


def test_a_pdf_page_that_the_library_fails_on_is_laid_out_from_its_text_layer(monkeypatch):
    monkeypatch.setattr(pdf, "_lay_out", lambda data: {})
    assert read(samples.report_pdf()).markdown == f"{PROSE}\n\n{samples.TABLE}"


@pytest.mark.parametrize("workbook", [samples.xlsx, samples.xls])
def test_a_number_that_its_format_hides_gives_a_warning(workbook):
    result = read(workbook(A=[["a", "b"], [1, (2.5, ";;;")]]))
    assert result.warnings == ["1 of the cells in sheet 1 have a value that is not shown."]


def test_an_odd_structure_costs_a_file_only_its_marks():
    result = read(writers.word('<w:p><w:r><w:t>Toads</w:t><w:sym w:font="Symbol" w:char="none"/></w:r></w:p>'))
    assert (result.markdown, "may be missing" in result.warnings[0]) == ("Toads", True)


def test_a_part_that_is_cut_off_is_never_passed_off_as_whole():
    with zipfile.ZipFile(io.BytesIO(samples.report_docx())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["word/document.xml"] = parts["word/document.xml"].partition(b"<w:tbl>")[0]
    assert "may be missing" in read(samples.zipped(parts)).warnings[0]
