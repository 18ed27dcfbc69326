"""Writes one document, a list of paragraphs and tables made of runs, in each format."""

import io
import re
from typing import NamedTuple

import docx
import openpyxl
import pptx
import xlwt
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from reportlab.platypus import Paragraph, SimpleDocTemplate, Spacer
from reportlab.platypus import Table as PdfTable

from tests.documents import samples
from tests.documents.samples import saved, zipped

ODF = {name: name for name in ("office", "text", "table", "style", "form", "presentation")}
ODF |= {"draw": "drawing", "svg": "svg-compatible", "fo": "xsl-fo-compatible"}
ODF_STYLES = {
    "bold": 'fo:font-weight="bold"',
    "sup": 'style:text-position="super 58%"',
    "sub": 'style:text-position="-25% 58%"',
    "symbol": 'fo:font-family="Symbol"',
    "hidden": 'text:display="none"',
}


class Run(NamedTuple):
    text: str
    look: str = ""  # bold, sup, sub, symbol or hidden


class Table(NamedTuple):
    rows: list  # of cells, each a list of runs


def _each(blocks, paragraph, table, row, cell):
    def written(block):
        if not isinstance(block, Table):
            return paragraph(block)
        return table.format("".join(row.format("".join(cell.format(paragraph(c)) for c in r)) for r in block.rows))

    return "".join(map(written, blocks))


def word(body):
    """From the XML of its body."""
    document = docx.Document()
    for element in reversed(parse_xml(f"<w:body {nsdecls('w', 'r', 'w14')}>{body}</w:body>")):
        document.element.body.insert(0, element)
    return saved(document)


def as_docx(blocks):
    looks = {"bold": "<w:b/>", "symbol": '<w:rFonts w:ascii="Symbol"/>', "hidden": "<w:vanish/>", "": ""}
    looks |= {"sup": '<w:vertAlign w:val="superscript"/>', "sub": '<w:vertAlign w:val="subscript"/>'}
    start = '<w:t xml:space="preserve">'

    def run(text, look):
        text = text.replace("\u2011", f"</w:t><w:noBreakHyphen/>{start}")
        return f"<w:r><w:rPr>{looks[look]}</w:rPr>{start}{text}</w:t></w:r>"

    def paragraph(runs):
        return f"<w:p>{''.join(run(*each) for each in runs)}</w:p>"

    return word(_each(blocks, paragraph, "<w:tbl>{}</w:tbl><w:p/>", "<w:tr>{}</w:tr>", "<w:tc>{}</w:tc>"))


def odf(kind, body, styles="", masters=""):
    spaces = " ".join(f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for key, name in ODF.items())
    for name, setting in ODF_STYLES.items():
        styles += (
            f'<style:style style:name="{name}" style:family="text"><style:text-properties {setting}/></style:style>'
        )
    content = f"<office:automatic-styles>{styles}</office:automatic-styles>"
    content += f"<office:body><office:{kind}>{body}</office:{kind}></office:body>"
    common = f"<office:master-styles>{masters}</office:master-styles>"
    return zipped(
        {
            "mimetype": f"application/vnd.oasis.opendocument.{kind}",
            "content.xml": f"<office:document-content {spaces}>{content}</office:document-content>",
            "styles.xml": f"<office:document-styles {spaces}>{common}</office:document-styles>",
        }
    )


def _odf_blocks(blocks):
    def paragraph(runs):
        spans = (f'<text:span text:style-name="{look}">{text}</text:span>' if look else text for text, look in runs)
        return f"<text:p>{''.join(spans)}</text:p>"

    cell = '<table:table-cell office:value-type="string">{}</table:table-cell>'
    table = '<table:table table:name="S">{}</table:table>'
    return _each(blocks, paragraph, table, "<table:table-row>{}</table:table-row>", cell)


def as_odt(blocks):
    return odf("text", _odf_blocks(blocks))


def as_ods(blocks):
    return odf("spreadsheet", _odf_blocks([Table(_grid(blocks))]))


def as_odp(blocks):
    """A title is at the top, whenever it was made."""
    frame = '<draw:frame {} svg:x="1cm" svg:y="{}cm" svg:width="20cm" svg:height="2cm">{}</draw:frame>'
    frames = []
    for index, block in enumerate(blocks):
        is_table, xml = isinstance(block, Table), _odf_blocks([block])
        role = 'presentation:class="title"' * (index == 0 and not is_table)
        frames.append(frame.format(role, 3 * index, xml if is_table else f"<draw:text-box>{xml}</draw:text-box>"))
    return odf("presentation", f"<draw:page>{''.join(frames[1::2] + frames[::2])}</draw:page>")


def as_rtf(blocks):
    looks = {"bold": r"\b ", "sup": r"\super ", "sub": r"\sub ", "symbol": r"\f1 ", "hidden": r"\v ", "": ""}

    def runs(line):
        text = "".join(f"{{{looks[look]}{text}}}" for text, look in line).replace("\u2011", r"\_")
        return re.sub(r"[^\0-\x7f]", lambda letter: rf"\u{ord(letter[0])}?", text)

    def row(cells):
        edges = "".join(rf"\cellx{2000 * n}" for n in range(1, len(cells) + 1))
        return rf"\trowd{edges}" + "".join(rf"\pard\intbl {runs(cell)}\cell " for cell in cells) + r"\row "

    body = (
        rf"{''.join(map(row, b.rows))}\pard\par " if isinstance(b, Table) else rf"\pard {runs(b)}\par " for b in blocks
    )
    return (r"{\rtf1\ansi{\fonttbl{\f0 Arial;}{\f1\fcharset2 Symbol;}}" + "".join(body) + "}").encode()


def _tagged(runs):
    tags = {"bold": "b", "sup": "sup", "sub": "sub", "symbol": 'font face="Symbol"', "hidden": 'span hidden=""'}
    return "".join(f"<{tags[look]}>{text}</{tags[look].split()[0]}>" if look else text for text, look in runs)


def _web(blocks):
    return _each(blocks, lambda runs: f"<p>{_tagged(runs)}</p>", "<table>{}</table>", "<tr>{}</tr>", "<td>{}</td>")


def as_html(blocks):
    return f"<html><body>{_web(blocks)}</body></html>".encode()


def as_epub(blocks):
    return samples.epub(f"</p>{_web(blocks)}<p>")


def as_pptx(*slides):
    deck = pptx.Presentation()
    for blocks in slides:
        _fill_slide(deck.slides.add_slide(deck.slide_layouts[6]).shapes, blocks)
    return saved(deck)


def _fill_slide(shapes, blocks):
    """The shapes are made from the bottom up."""

    def write(frame, runs):
        for text, look in runs:
            run = frame.paragraphs[0].add_run()
            run.text, run.font.bold, run.font.name = text, look == "bold", "Symbol" if look == "symbol" else None
            run.font._element.set("baseline", {"sup": "30000", "sub": "-25000"}.get(look, "0"))

    for index, block in reversed(list(enumerate(blocks))):
        place = (0, 1_800_000 * index, 8_000_000, 1_600_000)
        if not isinstance(block, Table):
            write(shapes.add_textbox(*place).text_frame, block)
            continue
        table = shapes.add_table(len(block.rows), len(block.rows[0]), *place).table
        for row, cells in zip(table.rows, block.rows, strict=True):
            for cell, runs in zip(row.cells, cells, strict=True):
                write(cell.text_frame, runs)


def _grid(blocks):
    return [row for block in blocks for row in (block.rows if isinstance(block, Table) else [[block]])]


def as_xlsx(blocks):
    def run(text, look):
        rise = {"sup": "superscript", "sub": "subscript"}.get(look)
        return TextBlock(InlineFont(vertAlign=rise, rFont="Symbol" if look == "symbol" else "Arial"), text)

    book = openpyxl.Workbook()
    book.active.title = "S"
    for row in _grid(blocks):
        book.active.append([CellRichText([run(*each) for each in cell]) for cell in row])
    return saved(book)


def as_xls(blocks):
    looks = {"sup": "escapement superscript", "sub": "escapement subscript", "symbol": "name Symbol"}
    book = xlwt.Workbook(style_compression=2)
    sheet = book.add_sheet("S")
    for row, cells in enumerate(_grid(blocks)):
        for column, runs in enumerate(cells):
            sheet.write_rich_text(row, column, [(text, xlwt.easyfont(looks.get(look, ""))) for text, look in runs])
    return saved(book)


def as_excel_2003(blocks):
    def data(runs):
        text = re.sub(r"(?<=[</])(su[bp]|font)|face(?==)", lambda name: name[0].title(), _tagged(runs))
        return f'<Cell><Data ss:Type="String">{text}</Data></Cell>'

    rows = "".join(f"<Row>{''.join(map(data, row))}</Row>" for row in _grid(blocks))
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    sheet = f'<Worksheet ss:Name="S"><Table>{rows}</Table></Worksheet>'
    return f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">{sheet}</Workbook>'.encode()


def as_pdf(blocks):
    def paragraph(runs):
        shown = [Run(text.replace("m", "μ") if look == "symbol" else text, look) for text, look in runs]
        text = _tagged(shown).replace('span hidden=""', 'span color="white"').replace("\u2011", "-")
        return Paragraph(text)

    flowables = []
    for block in blocks:
        if isinstance(block, Table):
            cells = [[paragraph(cell) for cell in row] for row in block.rows]
            flowables.append(PdfTable(cells, style=[("GRID", (0, 0), (-1, -1), 0.5, "black")]))
        else:
            flowables.append(paragraph(block))
        flowables.append(Spacer(1, 14))
    buffer = io.BytesIO()
    SimpleDocTemplate(buffer).build(flowables)
    return buffer.getvalue()
