"""The form controls on an XLSX sheet. anydoc puts a tick box into its cell, and knows no others."""

import re
from collections.abc import Callable
from zipfile import ZipFile

from natterjack_conversion.draft import Draft
from natterjack_conversion.markdown import cell_name
from natterjack_conversion.readers.package import attribute, linked, links, part
from natterjack_conversion.readers.trees import descendants, find, get, new, number, parse, serialise, text_of

MOST_LOOK_UPS = 200  # each reads a sheet
_CONTROL = re.compile(r"ObjectType=.(?:Checkbox|Radio|Drop|List|Button|Label|GBox)")
_RANGE = re.compile(r"(?:'?(.*?)'?!)?\$?([A-Z]{1,3})\$?(\d{1,7})(?::\$?\2\$?\d+)?")


def prepare_controls(archive: ZipFile, sheet: str, cell: Callable[[str, str], str], draft: Draft, page: int) -> None:
    """`cell` gives a cell's text, by its sheet's name and its own."""
    look_ups = 0
    for name in linked(archive, sheet, "vmlDrawing"):
        if not _CONTROL.search(vml := part(archive, name)):  # most hold only the frames of comments
            continue
        drawing = parse(vml.replace("<br>", "<br/>"))
        ticked = _ticked_shapes(archive, sheet)
        for control in descendants(drawing, "ClientData"):
            kind, shape = get(control, "ObjectType"), control.getparent()
            if kind in ("Checkbox", "Radio"):
                control.set("ObjectType", "Checkbox")
                key = (get(shape, "spid") or get(shape, "id")).rpartition("_s")[2]
                if {key, text_of(find(shape, "textbox")).strip()} & ticked and find(control, "Checked") is None:
                    control.append(new(control, "Checked", "1"))
            elif kind in ("Button", "Label", "GBox"):
                draft.note("Text box", text_of(find(shape, "textbox")), page)
            elif kind in ("Drop", "List") and (chosen := int(number(text_of(find(control, "Sel"))))) > 0:
                source = _RANGE.fullmatch(text_of(find(control, "FmlaRange")).strip())
                entries = [text_of(entry) for entry in descendants(control, "ListItem")]
                if source and (look_ups := look_ups + 1) <= MOST_LOOK_UPS:
                    text = cell(source[1] or "", f"{source[2]}{int(source[3]) + chosen - 1}")
                else:
                    text = "".join(entries[chosen - 1 : chosen])
                column, _, row = (int(number(n)) for n in f"{text_of(find(control, 'Anchor'))},,".split(",")[:3])
                draft.note(f"Drop-down at {cell_name(row, column)}", text or draft.unread_object(), page)
        draft.parts[name] = serialise(drawing)


def _ticked_shapes(archive: ZipFile, sheet: str) -> set[str]:
    """LibreOffice saves the state only in a control's newer part, which it names after the caption."""
    targets = links(archive, sheet)
    return {
        attribute(tag, key)
        for key in ("shapeId", "name")
        for tag in re.findall(r"<control [^<>]*>", part(archive, sheet))
        if (link := targets.get(attribute(tag, r"\w+:id"))) and 'checked="Checked"' in part(archive, link.target)
    }
