"""Documents made on the spot."""

import gzip
import io
import struct
import zipfile
from pathlib import Path

import docx
import openpyxl
import pptx
import xlwt
from PIL import Image, ImageDraw, ImageFont
from reportlab.lib.styles import getSampleStyleSheet
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import PageBreak, Paragraph, SimpleDocTemplate, Table

from natterjack_contracts.conversion import ConversionRequest
from natterjack_conversion.convert import convert
from natterjack_conversion.protocol import Task
from natterjack_runtime.settings.conversion import ConversionSettings

PROSE = "The natterjack toad lives in sand dunes, and its call can be heard from far away on warm nights."
ROWS = [["Pond", "Toads", "Change"], ["North", "12", "-3"], ["South", "40", "7"]]
TABLE = "| Pond | Toads | Change |\n| --- | --- | --- |\n| North | 12 | -3 |\n| South | 40 | 7 |"
CSV = "Pond,Toads,Change\nNorth,12,-3\nSouth,40,7\n"


def read(data, **limits):
    """What a parser process does, in this one."""
    return convert(Task(ConversionRequest(data, find_tables=True), ConversionSettings(**limits), {}), lambda _: None)


def saved(thing, *arguments, **options):
    buffer = io.BytesIO()
    thing.save(buffer, *arguments, **options)
    return buffer.getvalue()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def picture(*lines, size=(640, 160)):
    image = Image.new("RGB", size, "white")
    for number, line in enumerate(lines):
        ImageDraw.Draw(image).text((20, 25 + 50 * number), line, "black", ImageFont.load_default(32))
    return image


def pdf(*pages, **options):
    """Each page is a text, or an image that fills it."""
    buffer = io.BytesIO()
    canvas = Canvas(buffer, **options)
    for page in pages:
        if isinstance(page, str):
            canvas.drawString(40, 700, page)
        else:
            canvas.setPageSize((page.width / 2, page.height / 2))
            canvas.drawImage(ImageReader(page), 0, 0, page.width / 2, page.height / 2)
        canvas.showPage()
    canvas.save()
    return buffer.getvalue()


def report_pdf():
    """Like the Word and PowerPoint reports: a title, prose, and a table on page 2."""
    buffer, style = io.BytesIO(), getSampleStyleSheet()["Normal"]
    grid = Table(ROWS, colWidths=100, style=[("GRID", (0, 0), (-1, -1), 1, "black")])
    SimpleDocTemplate(buffer, title="Toad census").build([Paragraph(PROSE, style), PageBreak(), grid])
    return buffer.getvalue()


def _fill(table):
    for row, cells in zip(table.rows, ROWS, strict=True):
        for cell, text in zip(row.cells, cells, strict=True):
            cell.text = text


def report_docx():
    document = docx.Document()
    document.sections[0].header.paragraphs[0].text = "Dune Trust"
    document.add_heading("Toad census")
    document.add_paragraph(PROSE)
    document.add_picture(io.BytesIO(saved(picture(), "PNG")))
    document.add_page_break()
    _fill(document.add_table(3, 3))
    return saved(document)


def report_pptx():
    deck = pptx.Presentation()
    first = deck.slides.add_slide(deck.slide_layouts[1])
    first.shapes.title.text, first.placeholders[1].text = "Toad census", PROSE
    first.shapes.add_picture(io.BytesIO(saved(picture(), "PNG")), 0, 0)
    _fill(deck.slides.add_slide(deck.slide_layouts[6]).shapes.add_table(3, 3, 0, 0, 5_000_000, 900_000).table)
    return saved(deck)


def open_document(kind, body):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "text", "table"))
    content = f"<office:body><office:{kind}>{body}</office:{kind}></office:body>"
    return zipped(
        {
            "mimetype": f"application/vnd.oasis.opendocument.{kind}",
            "content.xml": f"<office:document-content {spaces}>{content}</office:document-content>",
        }
    )


def open_table(name="Census"):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in ROWS)
    return f'<table:table table:name="{name}">{rows}</table:table>'


def report_odt():
    heading = '<text:h text:outline-level="1">Toad census</text:h>'
    return open_document("text", f"{heading}<text:p>{PROSE}</text:p><text:soft-page-break/>{open_table()}")


def report_rtf():
    cells = ("".join(rf"\intbl {cell}\cell " for cell in row) for row in ROWS)
    rows = "".join(rf"\trowd\cellx2000\cellx4000\cellx6000 {row}\row " for row in cells)
    return rf"{{\rtf1\ansi{{\info{{\title Toad census}}}}\pard {PROSE}\par\page {rows}}}".encode()


def epub(chapter):
    rootfile = '<rootfile full-path="book.opf" media-type="application/oebps-package+xml"/>'
    return zipped(
        {
            "mimetype": "application/epub+zip",
            "META-INF/container.xml": '<container xmlns="urn:oasis:names:tc:opendocument:xmlns:container">'
            f"<rootfiles>{rootfile}</rootfiles></container>",
            "book.opf": '<package xmlns="http://www.idpf.org/2007/opf" xmlns:dc="http://purl.org/dc/elements/1.1/">'
            "<metadata><dc:title>Toads</dc:title></metadata>"
            '<manifest><item id="a" href="a.xhtml" media-type="application/xhtml+xml"/></manifest>'
            '<spine><itemref idref="a"/></spine></package>',
            "a.xhtml": f'<html xmlns="http://www.w3.org/1999/xhtml"><body><p>{chapter}</p></body></html>',
        }
    )


def _cells(rows):
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                yield row, column, *(cell if isinstance(cell, tuple) else (cell, "General"))


def xlsx(**sheets):
    """A cell is a value, or a value and its format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row, column, value, code in _cells(rows):
            sheet.cell(row + 1, column + 1, value).number_format = code
    return saved(book)


def xls(**sheets):
    book = xlwt.Workbook(style_compression=2)
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, value, code in _cells(rows):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=code))
    return saved(book)


def compound(tree):
    """A compound file of nested dicts. Streams are padded with NUL to 4 KB, so that it needs no mini stream."""
    end, none = 0xFFFFFFFE, 0xFFFFFFFF
    body, chains, entries = bytearray(), [], []

    def store(data):
        start, count = len(chains), -(-len(data) // 4096)
        body.extend(data.ljust(count * 4096, b"\0"))
        chains.extend([*range(start + 1, start + count), end])
        return start

    def add(name, node, kind, sibling):
        index = len(entries)
        entries.append(None)
        child, start, size = none, end, 0
        if isinstance(node, dict):
            for key, value in node.items():
                child = add(key, value, 1 if isinstance(value, dict) else 2, child)
        else:
            start, size = store(node), max(len(node), 4096)
        label = f"{name}\0".encode("utf-16-le")
        entries[index] = struct.pack("<64sHBB3I36xIQ", label, len(label), kind, 1, none, sibling, child, start, size)
        return index

    add("Root Entry", tree, 5, none)
    directory = store(b"".join(entries))
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x", 0x3E, 4, 0xFFFE, 12, 6)
    header += struct.pack("<10I", 1, 1, directory, 0, 4096, end, 0, end, 0, len(chains)).ljust(472, b"\xff")
    table = struct.pack(f"<{len(chains) + 1}I", *chains, 0xFFFFFFFD).ljust(4096, b"\xff")
    return header.ljust(4096, b"\0") + body + table


def saved_file(name):
    """One that LibreOffice wrote. See files/README.md."""
    return gzip.decompress((Path(__file__).parent / "files" / f"{name}.gz").read_bytes())
