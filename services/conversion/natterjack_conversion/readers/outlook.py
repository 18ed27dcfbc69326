"""Outlook's MSG files ([MS-OXMSG]). Properties are read one by one, so a missing or misencoded one costs no other."""

import struct
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from functools import partial

from olefile import OleFileIO
from oxmsg.domain import constants as ids
from oxmsg.storage import Storage

from natterjack_conversion.document import Document, Reading, unsupported
from natterjack_conversion.encoding import decode
from natterjack_conversion.readers.entries import Entry
from natterjack_conversion.readers.mail import compose, read_body

RECIPIENT_TYPE, DISPLAY_NAME, ADDRESS, SMTP_ADDRESS = 0x0C15, 0x3001, 0x3003, 0x39FE
DISPLAY_TO, DISPLAY_CC, COMPRESSED_RTF, SHORT_FILE_NAME, CONTENT_ID = 0x0E04, 0x0E03, 0x1009, 0x3704, 0x3712
ATTACHED_MESSAGE = "__substg1.0_3701000D"
_CODE_PAGES = {20866: "koi8-r", 28591: "cp1252", 28592: "iso8859-2", 50220: "iso2022_jp", 51932: "euc_jp"}


class Properties:
    def __init__(self, storage: Storage, header_size: int, code_page: int = 0) -> None:
        self._streams = {stream.name.upper(): stream.bytes_ for stream in storage.streams}
        fixed = self._streams.get("__PROPERTIES_VERSION1.0", b"")[header_size:]
        self._numbers: dict[int, int] = dict(struct.iter_unpack("<2xH4xQ", fixed[: len(fixed) // 16 * 16]))
        self.code_page = self.number(ids.PID_MESSAGE_CODEPAGE) or self.number(ids.PID_INTERNET_CODEPAGE) or code_page

    def number(self, key: int) -> int:
        return self._numbers.get(key, 0) & 0xFFFFFFFF

    def date(self, key: int) -> str:
        ticks = self._numbers.get(key, 0)
        moment = datetime(1601, 1, 1, tzinfo=UTC) + timedelta(microseconds=ticks // 10) if 0 < ticks < 2**60 else None
        return format_datetime(moment) if moment else ""

    def binary(self, key: int, kind: str = "0102") -> bytes:
        return self._streams.get(f"__SUBSTG1.0_{key:04X}{kind}", b"")

    def text(self, key: int, code_page: int = 0) -> str:
        if wide := self.binary(key, "001F"):
            return wide.decode("utf-16-le", "replace").strip("\0")
        page = code_page or self.code_page
        return decode((self.binary(key, "001E") or self.binary(key)).strip(b"\0"), _CODE_PAGES.get(page, f"cp{page}"))


def read_outlook(container: OleFileIO, reading: Reading) -> Document:
    return _read_message(Storage.from_ole(container), 32, reading)


def _read_message(storage: Storage, header_size: int, reading: Reading) -> Document:
    message = Properties(storage, header_size)
    recipients = [Properties(each, 8, message.code_page) for each in storage.iter_recipient_storages()]

    def listed(kind: int) -> str:
        chosen = [each for each in recipients if (each.number(RECIPIENT_TYPE) or 1) == kind]
        return ", ".join(_person(each, DISPLAY_NAME, SMTP_ADDRESS, ADDRESS) for each in chosen)

    headers = {
        "Subject": message.text(ids.PID_SUBJECT),
        "From": _person(message, ids.PID_SENDER_NAME, ids.PID_SENDER_SMTP_ADDRESS, ids.PID_SENDER_EMAIL_ADDRESS),
        "To": listed(1) or message.text(DISPLAY_TO),
        "Cc": listed(2) or message.text(DISPLAY_CC),
        "Date": message.date(ids.PID_CLIENT_SUBMIT_TIME),
    }
    html = message.text(ids.PID_HTML, message.number(ids.PID_INTERNET_CODEPAGE))
    body = read_body(html or message.text(ids.PID_BODY), is_html=bool(html))
    if not body.markdown and message.binary(COMPRESSED_RTF):
        body.warnings.append("The message keeps its body only as compressed RTF, which is not read.")
    attachments = []
    for each in storage.iter_attachment_storages():
        attachment = Properties(each, 8, message.code_page)
        if not ((content_id := attachment.text(CONTENT_ID)) and f"cid:{content_id}" in html):
            names = map(attachment.text, (ids.PID_ATTACH_LONG_FILENAME, SHORT_FILE_NAME, DISPLAY_NAME))
            read = partial(_read_attachment, each, attachment, reading)
            attachments.append(Entry(next(filter(None, names), "unnamed"), read))
    return compose(headers, body, attachments, reading)


def _person(properties: Properties, name_key: int, *address_keys: int) -> str:
    name = properties.text(name_key)
    address = next((text for text in map(properties.text, address_keys) if "@" in text), "")
    return f"{name} <{address}>" if name and address and name != address else name or address


def _read_attachment(storage: Storage, attachment: Properties, reading: Reading) -> Document:
    for inner in storage.storages:
        if inner.name == ATTACHED_MESSAGE:
            if not any(stream.name.startswith("__substg1.0_") for stream in inner.streams):
                raise unsupported("an object embedded by another program")
            return _read_message(inner, 24, reading)
    return reading.read(attachment.binary(ids.PID_ATTACH_DATA_BINARY))
