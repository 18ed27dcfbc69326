"""Office files that are saved as one XML text. Each is packed as the zipped format that it stands for."""

import base64
import re

from natterjack_conversion.readers.engine import WORD_NAMESPACE
from natterjack_conversion.readers.package import pack
from natterjack_conversion.readers.trees import (
    Element,
    children,
    descendants,
    find,
    get,
    name_of,
    new,
    parse,
    serialise,
    text_of,
)

WORD_2003 = "http://schemas.microsoft.com/office/word/2003/wordml"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_MAIN_PART = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    f'<Relationship Id="r" Type="{_RELATIONS}/officeDocument" Target="word/document.xml"/></Relationships>'
)
_NO_TYPES = '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"/>'


def packed(text: str) -> bytes:
    root = parse(text.replace(WORD_2003, WORD_NAMESPACE))
    return pack({"package": _office, "wordDocument": _word_2003, "document": _open_document}[name_of(root)](root))


def _office(root: Element) -> dict[str, str | bytes]:
    parts: dict[str, str | bytes] = {"[Content_Types].xml": _NO_TYPES}
    for part in children(root, "part"):
        xml = find(part, "xmlData")
        parts[get(part, "name").lstrip("/")] = base64.b64decode(text_of(part)) if xml is None else serialise(xml[0])
    return parts


def _open_document(root: Element) -> dict[str, str | bytes]:
    media_type, root.tag = get(root, "mimetype"), f"{root.tag}-content"
    content = serialise(root)
    root[:] = [part for part in root if name_of(part) != "body"]
    root.tag = root.tag.replace("-content", "-styles")
    return {"mimetype": media_type, "content.xml": content, "styles.xml": serialise(root), "meta.xml": serialise(root)}


def _word_2003(root: Element) -> dict[str, str | bytes]:
    """It has DOCX's text, but keeps inside that what DOCX has in other parts."""
    parts: dict[str, str | bytes] = {"[Content_Types].xml": _NO_TYPES, "_rels/.rels": _MAIN_PART}
    comments = new(root, "comments")
    for each in descendants(root, "annotation", "binData", "hdr", "ftr", "footnote", "endnote", "hlink"):
        kind = get(each, "type") if name_of(each) == "annotation" else name_of(each)
        if kind in ("hdr", "ftr"):
            parts[f"word/{'header' if kind == 'hdr' else 'footer'}{len(parts)}.xml"] = serialise(each)
        elif kind == "Word.Comment":
            comments.append(comment := new(root, "comment"))
            comment.extend(list(each))
        elif kind in ("footnote", "endnote"):
            opening, closing = new(root, "r"), new(root, "r")
            opening.append(new(root, "t", f" [{kind}: "))
            closing.append(new(root, "t", "]"))
            for run in reversed([opening, *descendants(each, "r"), closing]):
                each.getparent().addnext(run)
        elif kind == "hlink":
            if name_of(run := each.getparent()) == "r":
                run.addnext(each)
            each.tag = new(root, "fldSimple").tag
            each.set(f"{{{WORD_NAMESPACE}}}instr", f'HYPERLINK "{get(each, "dest")}"')
        if kind not in ("hlink", "Word.Insertion"):
            each.getparent().remove(each)
    for text in descendants(root, "t"):
        text.set("{http://www.w3.org/XML/1998/namespace}space", "preserve")
    for merge in descendants(root, "vmerge"):
        merge.tag = new(root, "vMerge").tag
    body = re.sub(r"</?(?:wx:(?:sect|sub-section|pBdrGroup)|aml:\w+)\b[^<>]*>", "", serialise(find(root, "body")))
    parts["word/document.xml"] = f'<w:document xmlns:w="{WORD_NAMESPACE}">{body}</w:document>'
    parts["word/comments.xml"] = serialise(comments)
    if (styles := find(root, "styles")) is not None:
        parts["word/styles.xml"] = serialise(styles)
    return parts
