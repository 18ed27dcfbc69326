import json
from email.message import EmailMessage

import pytest

from natterjack_contracts.conversion import Table
from tests.documents import samples
from tests.documents.samples import CSV, PROSE, ROWS, TABLE, compound, read, zipped


@pytest.mark.parametrize(("kind", "images"), [("pdf", 0), ("docx", 1), ("pptx", 1), ("odt", 0), ("rtf", 0)])
def test_a_report_keeps_its_text_title_pages_and_table(kind, images):
    result = read(getattr(samples, f"report_{kind}")())
    assert PROSE in result.markdown
    assert (result.title, result.pages, result.images, result.warnings) == ("Toad census", 2, images, [])
    assert result.tables == [Table(2, CSV)]


def test_a_word_files_header_is_kept():
    assert read(samples.report_docx()).markdown.endswith(f"{TABLE}\n\n> Header: Dune Trust")


def test_an_epub_is_read():
    result = read(samples.epub(PROSE))
    assert PROSE in result.markdown
    assert result.title == "Toads"


def test_a_pdf_that_only_forbids_copying_is_read():
    from reportlab.lib.pdfencrypt import StandardEncryption

    assert PROSE in read(samples.pdf(PROSE, encrypt=StandardEncryption("", "owner", canCopy=0))).markdown


def test_a_blank_pdf_says_that_it_has_no_text():
    result = read(samples.pdf("", ""))
    assert (result.markdown, result.pages, result.warnings) == ("", 2, ["No text was found in the file."])


def html_table(opening="<table>"):
    return opening + "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in ROWS) + "</table>"


@pytest.mark.parametrize(
    "frame", ["{}", "<html><form>{}</form></html>", "<table><tr><td>{}</td><td></td></tr></table>", "<!-- x --><div>{}"]
)
def test_a_table_is_found_in_any_page_frame(frame):
    assert read(frame.format(html_table('<table border="0">')).encode()).markdown == TABLE


def test_a_page_loses_its_scripts_and_inline_data():
    page = '<html><title>A &amp; B</title><script>x()</script><p>Hi</p><img alt="toad" src="data:image/png;base64,AA">'
    result = read(page.encode())
    assert (result.markdown, result.title, result.images) == ("# A & B\n\nHi\n\ntoad", "A & B", 1)


def test_a_page_nested_past_reading_says_so():
    result = read(b"<html><p>top</p>" + b"<div>" * 5000 + b"bottom")
    assert "bottom" in result.markdown or "nested too deeply" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ('{"price": 1.10, "id": 12345678901234567890}', "json"),
        ('{"a": 1}\n{"a": 2}', "json"),
        ('<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><a>&e;</a>', "xml"),
        ("import os\n\n# a comment\ndef f(a, b):\n    return a, b", ""),
        ("int main() {\n\tputs(a);\n\tputs(b);\n}", ""),
    ],
)
def test_data_and_code_are_fenced_as_they_are(text, language):
    assert read(text.encode()).markdown == f"```{language}\n{text}\n```"


def test_escaped_letters_in_json_are_shown():
    assert '["Kröte 🐸", "\\\\u00e4"]' in read(json.dumps(["Kröte 🐸", "\\u00e4"]).encode()).markdown


@pytest.mark.parametrize(
    "text",
    [
        "Dear Ann,\n\nthanks, it came.\nBest, Bo",
        "Hello, world\nGoodbye, world",
        f"# Notes\n\n{TABLE}",
        "2026-01-01 10:00:00,123 INFO up\n2026-01-01 10:00:01,456 INFO down",
        "BMW cars are sold here, among others.",
        "Subject: toads\n\nA note, not a mail.",
        "A PDF file starts with %PDF-1.7\nand goes on.",
    ],
)
def test_other_text_stays_as_it_is(text):
    assert read(text.encode()).markdown == text


def test_a_notebook_gives_its_cells_and_their_output():
    outputs = [{"text": ["3\n"]}, {"data": {"image/png": "AAAA", "text/plain": "<Figure>"}}]
    cells = [
        {"cell_type": "markdown", "source": ["# Sums"]},
        {"cell_type": "code", "source": "1+2", "outputs": outputs},
    ]
    result = read(json.dumps({"cells": cells, "nbformat": 4, "metadata": {"kernelspec": {"language": "r"}}}).encode())
    assert (result.markdown, result.images) == ("# Sums\n\n```r\n1+2\n```\n\n```\n3\n```", 1)


def mail(subject, body):
    message = EmailMessage()
    message["From"], message["Subject"] = "Zoë <zoe@example.com>", subject
    message.set_content(body, charset="latin-1")
    return message


def test_an_email_brings_its_attachments():
    message = mail("Kröten", "plain version")
    message.add_alternative("<p>Grüße aus den <b>Dünen</b></p>", subtype="html")
    message.add_attachment(samples.report_docx(), "application", "octet-stream", filename="census.bin")
    message.add_attachment(b"\0\1\2" * 50, "application", "pdf", filename="bad.pdf")
    message.add_attachment(mail("Earlier", "café"))
    result = read(message.as_bytes())
    assert result.markdown.startswith("# Kröten\n\n- **From:** Zoë \\<zoe@example.com>\n\nGrüße aus den **Dünen**")
    assert TABLE in result.markdown
    assert result.markdown.endswith("café")
    assert [warning[:44] for warning in result.warnings] == ["bad.pdf was skipped. Unsupported file type: "]


def test_an_outlook_message_brings_its_attachments():
    def texts(**values):
        return {f"__substg1.0_{key[1:]}001F": value.encode("utf-16-le") for key, value in values.items()}

    file = texts(p3707="census.docx") | {"__substg1.0_37010102": samples.report_docx()}
    forwarded = texts(p3001="Earlier") | {"__substg1.0_3701000D": texts(p0037="Earlier", p1000="inner body")}
    message = texts(p0037="Kröten", p0C1A="Zoë", p0C1F="zoe@example.com", p1000="outer body")
    message |= {"__recip_version1.0_#00000000": texts(p3003="bo@example.com")}
    result = read(
        compound(message | {"__attach_version1.0_#00000000": file, "__attach_version1.0_#00000001": forwarded})
    )
    assert result.markdown.startswith(
        "# Kröten\n\n- **From:** Zoë \\<zoe@example.com>\n- **To:** bo@example.com\n\nouter"
    )
    assert TABLE in result.markdown
    assert result.markdown.endswith("inner body")


def test_a_bad_entry_costs_an_archive_nothing_else():
    files = {"a.txt": "first", "bad.pdf": samples.pdf(PROSE)[:500], "in.zip": zipped({"b": CSV}), "__MACOSX/._a": "\0"}
    result = read(zipped(files))
    assert result.markdown == f"## File: a.txt\n\nfirst\n\n## File: in.zip\n\n## File: b\n\n{TABLE}"
    assert result.warnings == ["bad.pdf was skipped. The PDF is truncated or corrupt, and can't be read."]
