"""E-mail: its headers, the body that its reader would see, and its attachments."""

import email
import email.policy
import re
from collections.abc import Iterator, Mapping, Sequence
from email.message import EmailMessage
from functools import partial

from natterjack_conversion.document import Document, Reading, Section, locked
from natterjack_conversion.encoding import decode
from natterjack_conversion.markdown import escape, labelled
from natterjack_conversion.readers.entries import Entry, append_entries

SHOWN_HEADERS = ("From", "To", "Cc", "Bcc", "Date")
_MAILBOX_BREAK = re.compile(rb"(?<=\n)(?=From (?:[^\n]*\d:\d\d[^\n]*|\S* ?\r?)\n[!-9;-~]+:)")
_QUOTED_FROM = re.compile(rb"(?<=\n)>(?=>*From )")
_SIGNATURES = ("application/pkcs7-signature", "application/x-pkcs7-signature", "application/pgp-signature")


def compose(headers: Mapping[str, str], body: Document, attachments: Sequence[Entry], reading: Reading) -> Document:
    subject = " ".join(headers.get("Subject", "").split())
    lines = labelled((name, value) for name, value in headers.items() if name != "Subject")
    body.title = subject or body.title
    body.sections[:0] = [Section(1, f"# {escape(subject)}" if subject else ""), Section(1, lines)]
    reading.unpack(0, entries=len(attachments))
    append_entries(body, attachments, reading, "Attachment")
    return body


def read_body(text: str, *, is_html: bool) -> Document:
    if not is_html:
        return Document.of(text.replace("\r\n", "\n"))
    from natterjack_conversion.readers.html import read_html

    return read_html(text)


def read_mail(data: bytes, reading: Reading) -> Document:
    """One message, or a mailbox of them."""
    messages = _MAILBOX_BREAK.split(data) if data.startswith(b"From ") else [data]
    if len(messages) == 1:
        return _read_bytes(data, reading)
    reading.unpack(0, entries=len(messages))
    mailbox = Document([], pages=0)
    entries = [
        Entry(f"{number} of {len(messages)}", partial(_read_bytes, _QUOTED_FROM.sub(b"", message), reading))
        for number, message in enumerate(messages, 1)
    ]
    append_entries(mailbox, entries, reading, "Message")
    return mailbox


def _read_bytes(data: bytes, reading: Reading) -> Document:
    return _read_message(email.message_from_bytes(data, policy=email.policy.default), reading)


def _read_message(message: EmailMessage, reading: Reading) -> Document:
    if message.get_content_type() == "multipart/encrypted" or message.get_param("smime-type") == "enveloped-data":
        raise locked("e-mail")
    body = Document([])
    attachments: list[Entry] = []
    shown_inline = ""
    for part in _leaves(message):
        if _is_body(part):
            text = decode(_payload(part), part.get_content_charset())
            if str(part.get_param("delsp")).lower() == "yes":  # lines were cut anywhere, and end with an added space
                text = re.sub(r"(?<!\n--) \r?\n", "", text)
            piece = read_body(text, is_html=part.get_content_subtype() == "html")
            body.sections += piece.sections
            body.images += piece.images
            body.warnings += piece.warnings
            shown_inline += text if re.search(r"\w{3}", re.sub(r"!\[.*?\]\(.*?\)", "", piece.markdown)) else ""
        elif part.get_content_type() not in _SIGNATURES and not _is_decoration(part, shown_inline):
            name = part.get_filename() or part.get_content_type()
            attachments.append(Entry(name, partial(_read_attachment, part, reading)))
    if any(type(defect).__name__ == "CloseBoundaryNotFoundDefect" for defect in message.defects):
        body.warnings.append("The e-mail is truncated: its end is missing.")
    raw = {name.title(): value for name, value in reversed(list(message.raw_items()))}
    return compose(
        {name: _header(raw.get(name, "")) for name in ("Subject", *SHOWN_HEADERS)}, body, attachments, reading
    )


def _leaves(part: EmailMessage) -> Iterator[EmailMessage]:
    if part.get_content_maintype() != "multipart" or not part.is_multipart():
        yield part
        return
    children = [child for child in part.iter_parts() if isinstance(child, EmailMessage)]
    if part.get_content_subtype() == "alternative":
        # The last is the richest. A calendar is no version of the text.
        versions = [
            child for child in children if child.is_multipart() or (_is_body(child) and _payload(child).strip())
        ]
        children = [child for child in children if child not in versions[:-1]]
    for child in children:
        yield from _leaves(child)


def _is_body(part: EmailMessage) -> bool:
    is_text = part.get_content_type() in ("text/plain", "text/html", "text/enriched")
    return is_text and not part.is_attachment() and not part.get_filename()


def _is_decoration(part: EmailMessage, body: str) -> bool:
    """A logo or a banner, which a body with words of its own shows."""
    content_id = str(part.get("Content-ID", "")).strip("<> ")
    is_placed = (content_id and f"cid:{content_id}" in body) or (body and "Content-Location" in part)
    return bool(is_placed) and not part.is_attachment()


def _payload(part: EmailMessage) -> bytes:
    payload = part.get_payload(decode=True)
    return payload if isinstance(payload, bytes) else b""


def _read_attachment(part: EmailMessage, reading: Reading) -> Document:
    if part.is_multipart() and isinstance(forwarded := part.get_payload(0), EmailMessage):
        return _read_message(forwarded, reading)
    charset = part.get_content_charset() if part.get_content_subtype() in ("calendar", "vcard", "x-vcard") else None
    return reading.read(decode(_payload(part), charset).encode() if charset else _payload(part))


def _header(raw: str) -> str:
    """As free text: the parser of addresses raises on malformed ones, and knows no raw code pages."""
    text = " ".join(decode(raw.encode(errors="surrogateescape")).split())
    return str(email.policy.default.header_factory("Subject", text))
