"""Dates as a sheet shows them.

anydoc follows number formats but writes every date as ISO. So each date format is swapped for a number format that
names it, and the serial numbers that come out are written here.
"""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

# Formats 14 and 22 follow the reader's locale, so they stay ISO.
BUILT_IN = {
    15: "d-mmm-yy",
    16: "d-mmm",
    17: "mmm-yy",
    18: "h:mm AM/PM",
    19: "h:mm:ss AM/PM",
    20: "h:mm",
    21: "h:mm:ss",
    45: "mm:ss",
    46: "[h]:mm:ss",
    47: "mm:ss.0",
}
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|am/pm|a/p|y+|m+|d+|h+|s+|\.0+|.', re.IGNORECASE | re.DOTALL)
_FIELD = re.compile(r"y+|m+|d+|h+|s+|\[(h+|m+|s+)\]")
_MARKED = re.compile("(-?)\ue000(\\d+)\ue001([\\d.]+)\ue002")
_UNIT_SECONDS = {"h": 3600, "m": 60, "s": 1}


class DateFormats:
    def __init__(self, *, from_1904: bool) -> None:
        self._from_1904 = from_1904
        self._tokens: dict[int, list[str]] = {}

    def mark(self, codes: dict[int, str], used: Iterable[int]) -> dict[int, str]:
        """The number format to put in place of each date format in use."""
        known = BUILT_IN | codes
        for number in used:
            tokens = _TOKEN.findall(known.get(number, ""))
            tokens = [token if token[0] in '"\\' else token.lower() for token in tokens]
            tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
            if any(map(_FIELD.fullmatch, tokens)) and not {"0", "#", "g", "e", "b"}.intersection(tokens):
                self._tokens[number] = _name_minutes(tokens)
        return {number: f'"\ue000{number}\ue001"0.000000000"\ue002"' for number in self._tokens}

    def show(self, markdown: str) -> str:
        return _MARKED.sub(self._show, markdown) if self._tokens else markdown

    def iso(self, serial: str) -> str:
        """Text that is no serial number stays as it is."""
        if not re.fullmatch(r"\d{1,6}(\.\d+)?(E-\d+)?", serial):
            return serial
        days = float(serial)
        moment = str(self._epoch(days) + timedelta(seconds=round(days * 86_400)))
        return moment[11:] if days < 1 else moment.removesuffix(" 00:00:00")

    def _epoch(self, days: float) -> datetime:
        # Excel counts a 29 February 1900.
        return datetime(1904, 1, 1) if self._from_1904 else datetime(1899, 12, 30 if days >= 60 else 31)  # noqa: DTZ001

    def _show(self, match: re.Match[str]) -> str:
        tokens, days = self._tokens[int(match[2])], float(match[3])
        is_duration = any(token[0] == "[" and _FIELD.fullmatch(token) for token in tokens)
        if days >= 2_957_000 or (match[1] and not is_duration):  # no date
            return f"{match[1]}{days:.15g}"
        decimals = max((len(token) - 1 for token in tokens if token.startswith(".0")), default=0)
        elapsed = timedelta(seconds=round(days * 86_400, decimals))
        twelve_hours = "am/pm" in tokens or "a/p" in tokens
        shown = "".join(_field(token, self._epoch(days) + elapsed, elapsed, twelve_hours) for token in tokens)
        return match[1] + shown.replace("|", "\\|")


def _name_minutes(tokens: list[str]) -> list[str]:
    """`m` is minutes after hours or before seconds. Those become `M`."""
    fields = [(index, token.lstrip("[")[0]) for index, token in enumerate(tokens) if _FIELD.fullmatch(token)]
    units = " " + "".join(unit for _, unit in fields) + " "
    for place, (index, _) in enumerate(fields):
        if tokens[index] in ("m", "mm") and (units[place] == "h" or units[place + 2] == "s"):
            tokens[index] = tokens[index].upper()
    return tokens


def _field(token: str, moment: datetime, elapsed: timedelta, twelve_hours: bool) -> str:
    first, size = token[0], len(token)
    match first:
        case "y":
            return f"{moment.year % 100:02}" if size < 3 else str(moment.year)
        case "m" if size > 2:
            return calendar.month_name[moment.month][: {3: 3, 5: 1}.get(size)]
        case "d" if size > 2:
            return calendar.day_name[moment.weekday()][: 3 if size == 3 else None]
        case "m" | "d" | "h" | "M" | "s":
            hour = (moment.hour % 12 or 12) if twelve_hours else moment.hour
            value = {"m": moment.month, "d": moment.day, "h": hour, "M": moment.minute, "s": moment.second}[first]
            return str(value).zfill(min(size, 2))
        case "a" if size > 1:
            return ("AM" if moment.hour < 12 else "PM")[: 2 if size > 3 else 1]
        case "." if size > 1:
            return f".{moment.microsecond:06}"[:size]
        case "[":
            is_total = _FIELD.fullmatch(token)  # or else a colour or a locale
            return str(int(elapsed.total_seconds()) // _UNIT_SECONDS[token[1]]).zfill(size - 2) if is_total else ""
        case "_" | "*":
            return ""
    return token[1:] if first == "\\" else token.strip('"')
