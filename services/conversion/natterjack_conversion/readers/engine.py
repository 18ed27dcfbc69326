"""anydoc, which turns office files into Markdown, with its errors as ours."""

import re
from collections.abc import Iterator

import anydoc

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.completeness import markdown_tokens, tokens
from natterjack_conversion.document import damaged, locked, unsupported
from natterjack_conversion.markdown import Row, table, tables_in
from natterjack_conversion.readers.package import pack

WORD_NAMESPACE = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
_TABLE = re.compile(r"(^\|.*\n\|(?: --- \|)+(?:\n\|.*)*+)", re.MULTILINE)


def to_markdown(data: bytes, kind: anydoc.Format, has_merged_cells: bool = False) -> str:
    try:
        markdown = anydoc.to_markdown_bytes(data, kind)
        if has_merged_cells and "|  |" in markdown:
            return _repeat_merged_cells(markdown, anydoc.to_document(data, kind))
        return markdown
    except anydoc.EncryptedError:
        raise locked() from None
    except anydoc.ResourceLimitError as error:
        raise Failure(
            Code.TOO_LARGE, f"The file is too large or complex for the parser's limit {error.limit}."
        ) from None
    except anydoc.UnsupportedError:
        raise unsupported(f"a variety of {kind.upper()} that the parser does not know") from None
    except anydoc.ConvertError:
        raise damaged() from None


def formula_markdown(omml: str) -> str:
    """Office's formula as LaTeX. anydoc reads those only in a text or on a slide."""
    body = f'<w:document xmlns:w="{WORD_NAMESPACE}"><w:body><w:p>{omml}</w:p></w:body></w:document>'
    return to_markdown(pack({"word/document.xml": body}), "docx").strip()


def _repeat_merged_cells(markdown: str, model: anydoc.Document) -> str:
    """The Markdown has a merged cell's value in its first row only. The document model says which rows it spans."""
    pieces = _TABLE.split(markdown)
    written = {place: next(tables_in(pieces[place])) for place in range(1, len(pieces), 2)}
    for source in (block.table for block in model.blocks if block.table):
        grid, skipped = source.grid, int(not source.header_rows)  # a table with no header is given an empty one
        place = next((place for place, rows in written.items() if _is_same_table(grid, rows[skipped:])), None)
        if place is None:
            continue
        rows = written.pop(place)
        for slots, cells in zip(grid, rows[skipped:], strict=False):
            for column, slot in enumerate(slots[: len(cells)] if any(cells) and "" in cells else ()):
                if slot.origin_col == column and slot.origin_row is not None:
                    cells[column] = rows[skipped + slot.origin_row][column]
        pieces[place] = table(rows)
    return "".join(pieces)


def _is_same_table(grid: list[list[anydoc.CellSlot]], rows: list[Row]) -> bool:
    if len(rows) > len(grid):
        return False
    for slots, cells in zip(grid[:3], rows, strict=False):
        for slot, cell in zip(slots, cells, strict=False):
            first = next(_texts(slot.cell), "") if slot.cell else ""
            if "".join(tokens(first)) not in "".join(markdown_tokens(cell)):
                return False
    return True


def _texts(cell: anydoc.Cell) -> Iterator[str]:
    return (inline.text or "" for block in cell.blocks for inline in block.content or () if inline.kind == "text")
