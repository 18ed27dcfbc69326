"""Text and tables as people save them."""

import csv
import io
from datetime import date, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts.conversion import Table
from natterjack_conversion.encoding import decode
from natterjack_conversion.markdown import escape, plain, table, tables_in
from tests.documents import samples
from tests.documents.samples import CSV, ROWS, TABLE, read, xls, xlsx

MOMENT = datetime.fromisoformat("2024-03-01T14:05:09")
SHOWN = [
    (date(2024, 3, 1), "dd.mm.yyyy", "01.03.2024"),
    (date(2024, 3, 1), "d-mmm-yy", "1-Mar-24"),
    (date(2024, 3, 1), "[$-409]dddd, mmmm d, yyyy;@", "Friday, March 1, 2024"),
    (date(2024, 3, 1), 'yyyy"年"m"月"d"日"', "2024年3月1日"),
    (MOMENT, "h:mm AM/PM", "2:05 PM"),
    (MOMENT, "mm/dd/yyyy hh:mm:ss", "03/01/2024 14:05:09"),
    (1.5, "[h]:mm", "36:00"),
    (0.256, "0.0%", "25.6%"),
    (-1234.5, "#,##0.00;(#,##0.00)", "(1,234.50)"),
    (1234.5, '#,##0.00 "days"', "1,234.50 days"),
    (42, "00000", "00042"),
    (0.1 + 0.2, "General", "0.3"),
]
NAMES = {
    "cp1252": ["Müller", "Straße in Köln", "Crème brûlée 5 €", "José Ñandú", "Åsa Løkke", "São João", "£5 – “so”"],
    "cp1250": ["Łódź", "Zażółć gęślą jaźń", "Příliš žluťoučký kůň", "Dvořák"],
    "cp1254": ["İstanbul çok güzel, değil mi"],
    "cp1251": ["Иван Петров", "Москва", "Привет, как дела у тебя сегодня"],
    "koi8-r": ["Привет, как дела у тебя сегодня"],
    "cp1253": ["Καλημέρα σε όλους τους φίλους"],
    "cp1255": ["שלום עולם, מה שלומך היום"],
    "cp1256": ["مرحبا بكم في المدينة الجميلة"],
    "cp850": ["Müller wohnt in Köln"],
    "mac-roman": ["Müller wohnt in Köln, schöne Grüße"],
    "cp932": ["佐藤太郎 東京", "これは日本語の文章です"],
    "euc_jp": ["これは日本語の文章です"],
    "gbk": ["张伟 北京 上海", "北京 广东", "这是一个中文句子"],
    "big5": ["這是一個中文句子", "陳大文 台北 高雄"],
    "euc_kr": ["김철수 서울", "안녕하세요 반갑습니다"],
    "utf-16": ["Kröte 🐸"],
    "utf-16-be": ["Kröte 蛙"],
    "utf-16-le": ["Kröte 蛙"],
    "utf-32": ["Kröte"],
    "utf-8-sig": ["Kröte"],
}


@pytest.mark.parametrize(("encoding", "name"), [(key, name) for key, names in NAMES.items() for name in names])
def test_a_short_file_is_read_in_its_code_page(encoding, name):
    text = f"name;count\r\n{name};3\r\n"
    assert decode(text.encode(encoding)) == text


def test_a_declared_encoding_is_believed_unless_the_bytes_are_utf8():
    page = '<html><meta charset="iso-8859-5"><p>Да</p>'
    assert read(page.encode("iso-8859-5")).markdown == read(page.encode()).markdown == "Да"


def test_a_stray_byte_gives_a_warning():
    result = read("Grüße über Öl ".encode() + b"\xff!")
    assert (result.markdown, len(result.warnings)) == ("Grüße über Öl \ufffd!", 1)


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "|"),
        CSV.replace(",", ", "),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",,\r\n\r\n,,,,\n"),
        "sep=;\n" + CSV.replace(",", ";"),
    ],
)
def test_any_dialect_gives_the_same_table(text):
    assert read(text.encode("utf-16")).markdown == TABLE


@pytest.mark.parametrize("title", ["Census\n\n", "Census;;\n;;\n"])
def test_a_title_stands_above_the_table(title):
    assert read((title + CSV.replace(",", ";")).encode()).markdown == f"Census\n\n{TABLE}"


def test_a_decimal_comma_splits_no_cell():
    assert read(b"a;1,5\nb;2,5\n").tables == [Table(1, 'a,"1,5"\nb,"2,5"\n')]


def test_pipes_and_line_breaks_stay_in_their_cell():
    text = 'a,b\n"x|y","one\ntwo"\n'
    result = read(text.encode())
    assert result.markdown.endswith("| x\\|y | one<br>two |")
    assert result.tables == [Table(1, 'a,b\nx|y,"one\ntwo"\n')]
    assert read(xlsx(A=[["a", "b"], ["x|y", "one\ntwo"]])).tables == result.tables


def test_a_stray_nul_and_colour_codes_are_dropped():
    assert read(CSV.replace("North", "\x1b[32mNorth\x1b[0m\0").encode()).markdown == TABLE


def test_a_formula_stays_text_and_a_negative_number_a_number():
    cells = ["=1+2", "+SUM(A1)", "-2+3", "@cmd", "\t=A1", "-5", "-1,234.50", "-1e-3", "-7%", "+4"]
    data = io.StringIO()
    csv.writer(data).writerows([["n", "value"], *enumerate(cells)])
    values = [row[1] for row in csv.reader(io.StringIO(read(data.getvalue().encode()).tables[0].csv))][1:]
    assert values == ["'=1+2", "'+SUM(A1)", "'-2+3", "'@cmd", "'=A1", "-5", "-1,234.50", "-1e-3", "-7%", "+4"]


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_values_read_as_the_sheet_shows_them(workbook):
    result = read(workbook(Values=[["n", "value"], *([n, (value, code)] for n, (value, code, _) in enumerate(SHOWN))]))
    assert [row[1] for row in next(tables_in(result.markdown))[1:]] == [shown for _, _, shown in SHOWN]


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_each_sheet_is_a_page_without_its_empty_rows(workbook):
    loose = [[], [None, "Census"], [], *([None, *row] for row in ROWS[:2]), [], [None, *ROWS[2]]]
    result = read(workbook(First=ROWS, Empty=[], Last=loose))
    assert result.markdown == f"## First\n\n{TABLE}\n\n## Last\n\nCensus\n\n{TABLE}"
    assert (result.pages, result.tables) == (3, [Table(1, CSV), Table(3, CSV)])


def test_an_open_document_sheet_is_read():
    assert read(samples.open_document("spreadsheet", samples.open_table())).markdown == f"## Census\n\n{TABLE}"


def test_what_a_workbook_hides_or_has_not_calculated_is_not_lost_in_silence():
    book = openpyxl.load_workbook(io.BytesIO(xlsx(Shown=[["a", "b"], [1, "=A2*2"]], Secret=ROWS)))
    book["Secret"].sheet_state = "hidden"
    result = read(samples.saved(book))
    assert result.tables == [Table(1, "a,b\n1,'=A2*2\n")]
    assert result.warnings == ["Hidden sheets, rows or columns were left out: sheet 2."]


cells = st.lists(st.sampled_from([*"ab |\\*_`~<>[]()&;#!-", "<br>", "&amp;", "x\ny"])).map("".join).map(str.strip)


@given(st.lists(st.lists(cells, min_size=2, max_size=2), min_size=1, max_size=3))
def test_any_cell_survives_markdown(rows):
    (found,) = tables_in(table([[escape(cell) for cell in row] for row in rows]))
    assert [[plain(cell) for cell in row] for row in found] == rows
