"""A text that says "see (b)" or "clause iv" must find it."""

import io
import re
from zipfile import ZipFile

import pytest

from natterjack_conversion.numbering import Level, Numbering, numeral
from natterjack_conversion.readers.suites.rtf import wrapped_html
from tests.documents import samples
from tests.documents.samples import read, zipped
from tests.documents.writers import word

W = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


def lines(result):
    assert result.warnings == []
    return [line.strip().removeprefix("- ") for line in result.markdown.split("\n") if line.strip()]


@pytest.mark.parametrize("kind", ["doc", "docx", "odt", "rtf"])
def test_each_clause_has_the_label_that_its_text_names(kind):
    markdown = read(samples.saved_file(f"clauses.{kind}")).markdown
    labels = re.findall(r"(?m)^[ |-]*(.*?) is (.*?)(?: again| \| x \|)?$", markdown)
    wanted = [
        "1.",
        "2.",
        "2.1",
        "2.2",
        "(a)",
        "(b)",
        "i.",
        "ii.",
        "2.3",
        "Article IV:",
        "Article V:",
        "3.",
        "3.1",
        "9.",
    ]
    wanted += ["3.2", "4."] if kind == "doc" else ["9.1", "1."]  # LibreOffice saves and shows these in a DOC
    assert [label for label, _ in labels] == [*wanted, "A.", "B.", "C."]
    assert "\n## 1.2 h=1.2\n" in markdown


@pytest.mark.parametrize("kind", ["ppt", "pptx", "odp"])
def test_a_slide_keeps_its_numbers(kind):
    shown = lines(read(samples.saved_file(f"steps.{kind}")))
    labels = [line.partition(" is ")[0].strip("(.):").removeprefix("Article ") for line in shown if " is " in line]
    assert labels == ["1", "2", "1", "a", "b", "3", "IV", "V"]


PAGES = {
    "letters": ('<ol type="a" start="26"><li>A</li><li>B</li></ol>', ["z. A", "aa. B"]),
    "reversed": ('<ol reversed=""><li>A</li><li>B</li></ol>', ["2. A", "1. B"]),
    "a value": ('<ol type="I"><li>A</li><li value="9"><p>B</p></li><li>C</li></ol>', ["I. A", "IX. B", "X. C"]),
    "from zero": ('<ol start="0"><li>A</li><li>B</li></ol>', ["0. A", "1. B"]),
    "a style": ('<ol start="4" style="list-style: lower-roman inside"><li>A</li></ol>', ["iv. A"]),
    "a rule for depth": (
        "<style>ol ol {list-style-type: lower-alpha} .x > ol {list-style: upper-roman}</style>"
        "<ol><li>A<ol><li>B</li></ol></li></ol>",
        ["1. A", "a. B"],
    ),
    "counters": (
        '<style>li::before {content: counters(n, ".") " "}</style><ol><li>A</li><li>B<ol><li>C</li></ol></li></ol>',
        ["1 A", "2 B", "2.1 C"],
    ),
    "brackets": (
        '<style>.k>li:before {content: "(" counter(k, lower-latin) ") "}</style>'
        '<ol class="k" start="2"><li>A</li></ol>',
        ["(b) A"],
    ),
    "a hidden item": ('<ol type="a"><li hidden="">A</li><li>B</li></ol>', ["[hidden: A]", "a. B"]),
    "typed labels": ('<ol style="list-style: none"><li>(c) A</li></ol>', ["(c) A"]),
    "bullets made letters": ('<ul style="list-style-type: upper-alpha"><li>B</li></ul>', ["A. B"]),
    "in a cell": (
        "<table><tr><th>H</th><th>I</th></tr><tr><td><ol><li>A</li></ol></td><td>B</td></tr></table>",
        ["| H | I |", "| --- | --- |", "| 1. A | B |"],
    ),
}


@pytest.mark.parametrize("case", PAGES)
@pytest.mark.parametrize("kind", ["html", "epub"])
def test_a_web_list_has_the_labels_that_a_browser_shows(kind, case):
    body, wanted = PAGES[case]
    data = f"<html><body>{body}</body></html>".encode() if kind == "html" else samples.epub(f"</p>{body}<p>")
    assert [line.replace("• ", "") for line in lines(read(data)) if line != "# Toads"] == wanted


def test_uses_of_one_word_list_count_on_unless_one_restarts():
    level = '<w:lvl w:ilvl="0"><w:start w:val="1"/><w:numFmt w:val="lowerLetter"/><w:lvlText w:val="(%1)"/></w:lvl>'
    restart = '<w:lvlOverride w:ilvl="0"><w:startOverride w:val="1"/></w:lvlOverride>'
    uses = "".join(f'<w:num w:numId="{n}"><w:abstractNumId w:val="0"/>{restart * (n == 3)}</w:num>' for n in (1, 2, 3))
    item = (
        '<w:p><w:pPr><w:numPr><w:numId w:val="{}"/></w:numPr></w:pPr><w:r><w:rPr><w:b/></w:rPr><w:t>x</w:t></w:r></w:p>'
    )
    with ZipFile(io.BytesIO(word("".join(map(item.format, "1233"))))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    defined = f'<w:abstractNum w:abstractNumId="0">{level}</w:abstractNum>'
    parts["word/numbering.xml"] = f"<w:numbering {W}>{defined}{uses}</w:numbering>"
    assert lines(read(zipped(parts))) == ["(a) **x**", "(b) **x**", "(a) **x**", "(b) **x**"]


def test_html_that_outlook_wrapped_in_rtf_gets_no_second_label():
    assert wrapped_html(rb"{\rtf1\fromhtml1{\*\htmltag64 <li>}{\pntext 1.\tab}Toads}") == "<li>Toads"


def test_numerals():
    cases = [(1994, "I"), (28, "a"), (2, "α"), (21, "一"), (7, "01"), (112, "1st"), (0, "a")]
    assert [numeral(*case) for case in cases] == ["MCMXCIV", "ab", "β", "二十一", "07", "112th", "0"]
    assert numeral(28, "A", doubles=True) == "BB"


def test_a_level_may_count_on_through_the_one_above_and_show_it_in_digits():
    numbering, levels = Numbering(), {0: Level("%1", "I"), 1: Level("%1.%2", restarts_after=0, is_legal=True)}
    assert [numbering.label("", levels, depth) for depth in (0, 1, 0, 1)] == ["I", "1.1", "II", "2.2"]
