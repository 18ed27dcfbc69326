"""Outlook's MSG files ([MS-OXMSG]). Properties are read one by one, so a missing or misencoded one costs no other."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from functools import partial

from olefile import OleFileIO
from oxmsg.domain import constants as ids
from oxmsg.storage import Storage

from natterjack_contracts.errors import Failure
from natterjack_conversion.document import Document, OverBudget, Reading, unsupported
from natterjack_conversion.draft import MALFORMED
from natterjack_conversion.encoding import code_page_of_locale, decode
from natterjack_conversion.readers.compressed_rtf import decompress_rtf
from natterjack_conversion.readers.entries import Entry
from natterjack_conversion.readers.mail import compose, read_body
from natterjack_conversion.readers.suites.rtf import wrapped_html

RECIPIENT_TYPE, DISPLAY_NAME, ADDRESS, SMTP_ADDRESS = 0x0C15, 0x3001, 0x3003, 0x39FE
DISPLAY_TO, DISPLAY_CC, COMPRESSED_RTF, SHORT_FILE_NAME, CONTENT_ID = 0x0E04, 0x0E03, 0x1009, 0x3704, 0x3712
ATTACHED_MESSAGE = "__substg1.0_3701000D"
_FORMATTING = re.compile(rb"\\(?:super|sub|up|dn|v|strike|trowd|field)(?![a-z])|\\fcharset2(?!\d)")
_CODE_PAGES = {20866: "koi8-r", 28591: "cp1252", 28592: "iso8859-2", 50220: "iso2022_jp", 51932: "euc_jp"}

_WINDOWS_PAGES = {20866: 1251, 21866: 1251, 28591: 1252, 28592: 1250, 28595: 1251, 28597: 1253, 28599: 1254}
_WINDOWS_PAGES |= {28605: 1252, 38598: 1255, 50220: 932, 50221: 932, 51932: 932, 51949: 949, 54936: 936}
MESSAGE_CLASS, LOCALE, FIRST_NAMED = 0x1A, 0x3FF1, 0x8000
# Of appointments, tasks and contacts ([MS-OXPROPS]).
DETAILS = {
    "Start": 0x820D,
    "End": 0x820E,
    "Repeats": 0x8232,
    "Location": 0x8208,
    "Task starts": 0x8104,
    "Due": 0x8105,
    "Completed": 0x810F,
    "Owner": 0x811F,
    "Name": DISPLAY_NAME,
    "Nickname": 0x3A4F,
    "Job title": 0x3A17,
    "Profession": 0x3A46,
    "Company": 0x3A16,
    "Department": 0x3A18,
    "Office": 0x3A19,
    "Manager": 0x3A4E,
    "Assistant": 0x3A30,
    "E-mail": 0x8083,
    "Second e-mail": 0x8093,
    "Third e-mail": 0x80A3,
    "Instant messaging": 0x8062,
    "Main phone": 0x3A1A,
    "Work phone": 0x3A08,
    "Second work phone": 0x3A1B,
    "Company phone": 0x3A57,
    "Home phone": 0x3A09,
    "Second home phone": 0x3A2F,
    "Mobile phone": 0x3A1C,
    "Other phone": 0x3A1F,
    "Pager": 0x3A21,
    "Work fax": 0x3A24,
    "Home fax": 0x3A25,
    "Work address": 0x801B,
    "Home address": 0x801A,
    "Other address": 0x801C,
    "Postal address": 0x3A15,
    "Web page": 0x3A51,
    "Personal web page": 0x3A50,
    "Partner": 0x3A48,
    "Birthday": 0x3A42,
    "Anniversary": 0x3A41,
}


class Properties:
    def __init__(self, storage: Storage, header_size: int, code_page: int = 0) -> None:
        self._streams = {stream.name.upper(): stream.bytes_ for stream in storage.streams}
        fixed = self._streams.get("__PROPERTIES_VERSION1.0", b"")[header_size:]
        self._numbers: dict[int, int] = dict(struct.iter_unpack("<2xH4xQ", fixed[: len(fixed) // 16 * 16]))
        # The internet's code page is that of the HTML. The other texts are in that of the sender's Windows.
        self.code_page = self.number(ids.PID_MESSAGE_CODEPAGE) or code_page or self._windows_code_page()

    def _windows_code_page(self) -> int:
        internet = self.number(ids.PID_INTERNET_CODEPAGE)
        if internet in _WINDOWS_PAGES or 874 <= internet <= 1258:
            return _WINDOWS_PAGES.get(internet, internet)
        return code_page_of_locale(self.number(LOCALE))

    def number(self, key: int) -> int:
        return self._numbers.get(key, 0) & 0xFFFFFFFF

    def date(self, key: int) -> str:
        ticks = self._numbers.get(key, 0)
        if not 2**40 < ticks < 2**59:  # a text's size, or the year 4501 that stands for no date
            return ""
        return format_datetime(datetime(1601, 1, 1, tzinfo=UTC) + timedelta(microseconds=ticks // 10))

    def binary(self, key: int, kind: str = "0102") -> bytes:
        return self._streams.get(f"__SUBSTG1.0_{key:04X}{kind}", b"")

    def text(self, key: int, code_page: int = 0) -> str:
        if wide := self.binary(key, "001F"):
            return wide.decode("utf-16-le", "replace").strip("\0")
        page = code_page or self.code_page
        return decode((self.binary(key, "001E") or self.binary(key)).strip(b"\0"), _CODE_PAGES.get(page, f"cp{page}"))


def read_outlook(container: OleFileIO, reading: Reading) -> Document:
    root = Storage.from_ole(container)
    return _read_message(root, 32, _named_keys(root), reading)


def _named_keys(root: Storage) -> dict[int, int]:
    """Outlook's own properties get their keys anew in each file."""
    listed = b"".join(Properties(each, 0).binary(3) for each in root.storages if each.name == "__nameid_version1.0")
    entries = struct.iter_unpack("<IHH", listed[: len(listed) // 8 * 8])
    return {name: FIRST_NAMED + index for name, kind, index in entries if not kind & 1}


def _read_message(storage: Storage, header_size: int, named: dict[int, int], reading: Reading) -> Document:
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
        "Bcc": listed(3),
        "Date": message.date(ids.PID_CLIENT_SUBMIT_TIME),
    }
    if not message.text(MESSAGE_CLASS).lower().startswith("ipm.note"):
        keys = {label: named.get(key, 0) if key >= FIRST_NAMED else key for label, key in DETAILS.items()}
        headers |= {label: message.text(key) or message.date(key) for label, key in keys.items()}
    html = message.text(ids.PID_HTML, message.number(ids.PID_INTERNET_CODEPAGE))
    rtf = b""
    if not html and message.binary(COMPRESSED_RTF):
        with suppress(Failure, *MALFORMED):
            rtf = decompress_rtf(message.binary(COMPRESSED_RTF))
            html = wrapped_html(rtf)
    body = read_body(html or message.text(ids.PID_BODY), is_html=bool(html))
    # The plain body has lost what the formatting says.
    if message.binary(COMPRESSED_RTF) and (not body.markdown or (not html and _FORMATTING.search(rtf))):
        try:
            body = reading.read(rtf)
        except OverBudget:
            raise
        except Failure:
            body.warnings.append("The message's formatted body is corrupt, and was left out.")
    attachments = []
    for each in storage.iter_attachment_storages():
        attachment = Properties(each, 8, message.code_page)
        if not ((content_id := attachment.text(CONTENT_ID)) and f"cid:{content_id}" in html):
            names = map(attachment.text, (ids.PID_ATTACH_LONG_FILENAME, SHORT_FILE_NAME, DISPLAY_NAME))
            read = partial(_read_attachment, each, attachment, named, reading)
            attachments.append(Entry(next(filter(None, names), "unnamed"), read))
    return compose(headers, body, attachments, reading)


def _person(properties: Properties, name_key: int, *address_keys: int) -> str:
    name = properties.text(name_key)
    address = next((text for text in map(properties.text, address_keys) if "@" in text), "")
    return f"{name} <{address}>" if name and address and name != address else name or address


def _read_attachment(storage: Storage, attachment: Properties, named: dict[int, int], reading: Reading) -> Document:
    for inner in storage.storages:
        if inner.name == ATTACHED_MESSAGE:
            if not any(stream.name.startswith("__substg1.0_") for stream in inner.streams):
                raise unsupported("an object embedded by another program")
            return _read_message(inner, 24, named, reading)
    return reading.read(attachment.binary(ids.PID_ATTACH_DATA_BINARY))
