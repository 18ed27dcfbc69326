"""A struck-out number gets a format of its own, which writes the marks around it."""

import re

from natterjack_conversion.marks import STRUCK
from natterjack_conversion.readers.suites.sheet_dates import DateFormats

_BUILT_IN = {1: "0", 2: "0.00", 3: "#,##0", 4: "#,##0.00", 9: "0%", 10: "0.00%", 11: "0.00E+00", 12: "# ?/?"}
_BUILT_IN |= {13: "# ??/??", 48: "##0.0E+0"}
_BUILT_IN |= dict.fromkeys((5, 6, 37, 38, 41, 42), "#,##0;(#,##0)")
_BUILT_IN |= dict.fromkeys((7, 8, 39, 40, 43, 44), "#,##0.00;(#,##0.00)")
# Those that follow the reader's locale.
_DATES = dict.fromkeys((14, *range(27, 37), *range(50, 59)), "yyyy-mm-dd") | {22: "yyyy-mm-dd hh:mm:ss"}
_DATES |= {32: "hh:mm", 33: "hh:mm:ss"}
_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])+')


def struck_formats(
    codes: dict[int, str], struck: set[int], dates: DateFormats
) -> tuple[dict[int, int], dict[int, str]]:
    """The number to use in place of each format in `struck`, and the codes of those."""
    numbers = {old: new for new, old in enumerate(sorted(struck), max([200, *codes]) + 1)}
    known = _BUILT_IN | dates.mark(_DATES, struck & _DATES.keys() - codes.keys())
    known |= {number: code for number, code in codes.items() if code != "@"}
    wrapped = rf'"{STRUCK[0]}"\g<0>"{STRUCK[1]}"'
    return numbers, {new: _SECTION.sub(wrapped, known.get(old, "General")) for old, new in numbers.items()}
