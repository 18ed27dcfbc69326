"""What was added to a PDF page: the answers in its form fields, text typed onto it, and comments."""

import ctypes
import html
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pypdfium2.raw as raw

from natterjack_conversion.marks import tick_box
from natterjack_conversion.readers.pdfs.pdf_words import Box, Word, upright_box

ANSWER_SIZE = 10  # points
_UNSEEN = raw.FPDF_ANNOT_FLAG_HIDDEN | raw.FPDF_ANNOT_FLAG_NOVIEW
_PASSWORD = 1 << 13  # among a text field's flags


class Annotation(NamedTuple):
    text: str
    box: Box  # left, bottom, right and top, as in the file
    is_comment: bool  # or else it is shown on the page


def read_annotations(page: Any) -> Iterator[Annotation]:
    for index in range(raw.FPDFPage_GetAnnotCount(page)):
        annotation, box = raw.FPDFPage_GetAnnot(page, index), raw.FS_RECTF()
        try:
            kind = raw.FPDFAnnot_GetSubtype(annotation)
            if kind in (raw.FPDF_ANNOT_LINK, raw.FPDF_ANNOT_POPUP):  # a pop-up shows its parent's text
                continue
            is_seen = not raw.FPDFAnnot_GetFlags(annotation) & _UNSEEN
            if kind == raw.FPDF_ANNOT_WIDGET:
                text = _answer(page.pdf.formenv, annotation) if is_seen else ""
            else:
                text = _entry(annotation, b"Contents") or html.unescape(
                    re.sub("<[^<>]*>", " ", _entry(annotation, b"RC"))
                )
            raw.FPDFAnnot_GetRect(annotation, box)
        finally:
            raw.FPDFPage_CloseAnnot(annotation)
        if text.strip():
            is_shown = is_seen and kind in (raw.FPDF_ANNOT_WIDGET, raw.FPDF_ANNOT_FREETEXT)
            yield Annotation(" ".join(text.split()), (box.left, box.bottom, box.right, box.top), not is_shown)


def _string(function: Callable[..., int], *arguments: Any) -> str:
    size = function(*arguments, None, 0)
    buffer = ctypes.create_string_buffer(size)
    function(*arguments, ctypes.cast(buffer, ctypes.POINTER(raw.FPDF_WCHAR)), size)
    return buffer.raw.decode("utf-16-le", "replace").rstrip("\0")


def _entry(annotation: Any, key: bytes) -> str:
    return _string(raw.FPDFAnnot_GetStringValue, annotation, key)


def _answer(form: Any, field: Any) -> str:
    kind = raw.FPDFAnnot_GetFormFieldType(form, field) if form else -1
    state = _entry(field, b"AS")
    if kind in (raw.FPDF_FORMFIELD_CHECKBOX, raw.FPDF_FORMFIELD_RADIOBUTTON):
        # Programs that fill a form may set only the state, or only the value.
        value = _string(raw.FPDFAnnot_GetFormFieldValue, form, field) if kind == raw.FPDF_FORMFIELD_CHECKBOX else ""
        is_only_box = raw.FPDFAnnot_GetFormControlCount(form, field) == 1
        return tick_box(state not in ("", "Off") or (is_only_box and (_entry(field, b"V") or value) not in ("", "Off")))
    if kind < 0:  # merging files often leaves fields that no form lists
        return tick_box(state != "Off") if state else _entry(field, b"V")
    if kind in (raw.FPDF_FORMFIELD_PUSHBUTTON, raw.FPDF_FORMFIELD_SIGNATURE):
        return ""
    if kind == raw.FPDF_FORMFIELD_TEXTFIELD:
        if raw.FPDFAnnot_GetFormFieldFlags(form, field) & _PASSWORD:
            return ""
    elif chosen := [
        n for n in range(raw.FPDFAnnot_GetOptionCount(form, field)) if raw.FPDFAnnot_IsOptionSelected(form, field, n)
    ]:
        return ", ".join(_string(raw.FPDFAnnot_GetOptionLabel, form, field, n) for n in chosen)
    return _string(raw.FPDFAnnot_GetFormFieldValue, form, field) or _entry(field, b"V")


def with_answers(words: list[Word], answers: list[Annotation], turns: int) -> list[Word]:
    """Each goes on the line of its label, in place of the blank or the empty box that is printed there."""
    printed, added = words, []
    for text, box, _ in answers:
        left, top, right, bottom = upright_box(box, turns)
        beside = [word for word in printed if top - 2 < word.middle < bottom + 2]
        under = [word for word in beside if word.left < right - 1 and word.right > left + 1]
        if "".join(text.split()) in "".join(word.text for word in under):  # the page has it printed too
            continue
        if blanks := {id(word) for word in under if re.fullmatch(r"[_.…]{2,}|[☐□❑❏○\ufffd]", word.text)}:
            printed = [word for word in printed if id(word) not in blanks]
        first_line = [word for word in beside if word.middle < top + 3 * ANSWER_SIZE]
        label = min(first_line, key=lambda word: max(left - word.right, word.left - right), default=None)
        size = label.size if label else ANSWER_SIZE
        baseline = label.baseline if label else min((top + bottom) / 2, top + size) + 0.3 * size
        end = min(right, left + size * len(text) / 2)
        added.append(Word(text, left + 1, max(end - 1, left + 2), baseline, size, has_space=True, is_special=True))
        if label and label.centre < left:
            label.has_space = True
    return printed + added
