"""Calendars (iCalendar, vCalendar) and contacts (vCard), which share one syntax. Times stay in their own zone."""

import quopri
import re
from collections.abc import Iterator
from typing import NamedTuple

from natterjack_conversion.document import Document, Section
from natterjack_conversion.encoding import decode
from natterjack_conversion.markdown import escape, labelled

_LINE = re.compile(r'(?:[\w-]+\.)?([\w-]+)((?:;(?:"[^"]*"|[^";:])*+)*+):(.*)', re.DOTALL)
_PARAMETER = re.compile(r';(?:([\w-]+)=)?((?:"[^"]*"|[^";])*)')
_MOMENT = re.compile(r"\b(\d{4})-?(\d\d)-?(\d\d)(?:T(\d\d):?(\d\d):?(\d\d)(Z?))?\b")
_ITEMS = {"VEVENT": "Event", "VTODO": "Task", "VJOURNAL": "Note", "VFREEBUSY": "Busy times", "VCARD": "Contact"}
_RULES = ("VTIMEZONE", "STANDARD", "DAYLIGHT", "VALARM")  # of time zones and reminders
_TIMES = {"DTSTART": "Start", "DTEND": "End", "DUE": "Due", "COMPLETED": "Completed", "RRULE": "Repeats"}
_TIMES |= {"RDATE": "Also on", "EXDATE": "Except on", "RECURRENCE-ID": "In place of", "FREEBUSY": "Period"}
_TIMES |= {"BDAY": "Birthday", "ANNIVERSARY": "Anniversary"}
_LABELS = {"N": "Name", "ORG": "Company", "TITLE": "Job title", "TEL": "Phone", "EMAIL": "E-mail", "ADR": "Address"}
_LABELS |= {"LABEL": "Address", "URL": "Web page", "IMPP": "Instant messaging", "ATTACH": "Attachment"} | _TIMES
# What only programs read.
_UNSHOWN = re.compile(
    r"UID|DTSTAMP|CREATED|LAST-MODIFIED|SEQUENCE|TRANSP|CLASS|VERSION|PRODID|CALSCALE|REV|PHOTO|LOGO|SOUND|KEY"
    r"|X-(?:MICROSOFT|MS|MOZ|APPLE|ALT|LIC|WR-REL|EVOLUTION|ABUID|ABADR).*"
)


class _Property(NamedTuple):
    name: str
    parameters: dict[str, str]
    value: str


def read_cards(data: bytes) -> Document:
    document, method = Document([]), ""
    items: list[tuple[str, list[_Property]]] = []
    unended: list[list[_Property]] = []
    for number, line in enumerate(_unfolded(data), 1):
        each = _property(line) or _Property("TEXT", {}, line)
        if each.name == "BEGIN":
            unended.append([])
            items.append((each.value.strip().upper(), unended[-1]))
        elif each.name == "END" and unended:
            unended.pop()
        elif each.name == "METHOD":
            method = each.value.strip().upper()
        elif unended:
            unended[-1].append(each)
            if each.name == "ATTACH" and each.parameters.get("ENCODING"):
                document.warnings.append(f"An attachment in entry {number} of the file was left out.")
        else:
            items.append(("", [each]))
    document.sections = [Section(1, _item(kind, each, method)) for kind, each in items if kind not in _RULES]
    if unended:
        document.warnings.append("The file is truncated: its end is missing.")
    return document


def _unfolded(data: bytes) -> Iterator[str]:
    """A fold may fall inside a character, so lines are joined before they are decoded."""
    data = decode(data).encode() if b"\0" in data[:8] else data
    pieces: list[str] = []
    for line in re.split(r"\r\n|[\r\n]", decode(re.sub(rb"(?:\r\n|[\r\n])[ \t]", b"", data))):
        pieces.append(line)
        if not (line.endswith("=") and "QUOTED-PRINTABLE" in pieces[0].partition(":")[0].upper()):
            if (whole := "\n".join(pieces)).strip():
                yield whole
            pieces = []
    if pieces:
        yield "\n".join(pieces)


def _property(line: str) -> _Property | None:
    if not (parts := _LINE.fullmatch(line)):
        return None
    parameters: dict[str, str] = {}
    for name, value in _PARAMETER.findall(parts[2]):
        name = name.upper() or ("ENCODING" if value.upper() in ("QUOTED-PRINTABLE", "BASE64") else "TYPE")
        parameters[name] = ",".join(filter(None, (parameters.get(name), value.strip('"'))))
    value = parts[3]
    if parameters.get("ENCODING", "").upper() == "QUOTED-PRINTABLE":
        value = decode(quopri.decodestring(value.encode()), parameters.get("CHARSET"))
    elif parameters.get("ENCODING", "").upper() in ("B", "BASE64"):
        value = ""
    return _Property(parts[1].upper(), parameters, value)


def _item(kind: str, properties: list[_Property], method: str) -> str:
    title = next((each for each in properties if each.name in ("SUMMARY", "FN")), None)
    heading = ": ".join(
        filter(None, (_ITEMS.get(kind, kind.removeprefix("V").capitalize()), title and " ".join(_shown(title).split())))
    )
    fields = [("Status", "cancelled")] * (method == "CANCEL" and kind in _ITEMS)
    for each in properties:
        if each is not title and not _UNSHOWN.fullmatch(each.name):
            label = _LABELS.get(each.name) or each.name.removeprefix("X-").replace("-", " ").capitalize()
            kinds = [
                k for k in each.parameters.get("TYPE", "").lower().split(",") if k not in ("", "internet", "voice")
            ]
            fields.append((f"{label} ({', '.join(kinds)})" if kinds else label, _shown(each)))
    return f"## {escape(heading or 'Other text')}\n\n{labelled(fields)}" if fields or title else ""


def _shown(each: _Property) -> str:
    name, parameters, value = each
    if name in _TIMES:
        text = _MOMENT.sub(_moment, value)
        if name == "DTEND" and re.fullmatch(r"\d{8}", value):  # a whole day's event ends as the next day begins
            return f"before {text}"
        return f"{text} ({zone})" if (zone := parameters.get("TZID")) else text
    parts = re.findall(r"((?:\\.|[^;])*+)(?:;|$)", value) if name in ("N", "ADR", "ORG") else [value]
    parts = [re.sub(r"\\([nN,;:\\])", lambda found: "\n" if found[1] in "nN" else found[1], part) for part in parts]
    if name == "N":  # stored with the family name first
        return " ".join(filter(None, (parts[n] for n in (3, 1, 2, 0, 4) if n < len(parts))))
    text = re.sub(r"(?i)^(mailto|tel):", "", ", ".join(filter(None, parts)))
    text = f"{parameters['CN']} <{text}>" if parameters.get("CN", text) != text else text
    answer = parameters.get("PARTSTAT", "").lower().replace("needs-action", "")
    return f"{text} ({answer})" if answer else text


def _moment(found: re.Match[str]) -> str:
    day = "-".join(found.group(1, 2, 3))
    time = ":".join(found.group(4, 5, 6)).removesuffix(":00") if found[4] else ""
    return " ".join(filter(None, (day, time, found[7] and "UTC")))
