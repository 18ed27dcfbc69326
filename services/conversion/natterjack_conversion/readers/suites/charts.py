"""A chart's titles, and the data that the file keeps with it."""

import struct
from itertools import groupby

from natterjack_conversion.markdown import Row, escape, table
from natterjack_conversion.readers.suites.biff import DATE_1904, FORMAT, flagged_text, records_of, word_at
from natterjack_conversion.readers.suites.drawing import drawing_text
from natterjack_conversion.readers.suites.sheet_dates import DateFormats
from natterjack_conversion.readers.trees import Element, children, descendants, find, get, name_of, number, text_of

GRAPH_NUMBER, GRAPH_LABEL, CHART_TEXT = 0x3, 0x204, 0x100D
MOST_GRAPH_CELLS = 100_000

Points = dict[int, str]


def chart_titles(chart: Element) -> str:
    """Its own, then those of its axes."""
    titles = (
        drawing_text(title) or text_of(next(iter(descendants(title, "v")), None))
        for title in descendants(chart, "title")
    )
    return "; ".join(" ".join(title.split()) for title in titles if title.strip())


def chart_markdown(chart: Element) -> str:
    from_1904 = any(get(flag, "val", "1") in ("1", "true") for flag in descendants(chart, "date1904"))
    found: list[tuple[Points, str, Points]] = []
    for series in descendants(chart, "ser"):
        name = " ".join(value.text or "" for value in descendants(find(series, "tx"), "v"))
        labels = _points(children(series, "cat", "xVal"), from_1904)
        found.append((labels, name, _points(children(series, "val", "yVal"), from_1904)))
        if sizes := _points(children(series, "bubbleSize"), from_1904):
            found.append((labels, f"{name} (size)", sizes))
    # Waterfalls, treemaps and the other newer charts keep their data apart from their series.
    names = {get(find(each, "dataId"), "val"): each for each in descendants(chart, "series")}
    for data in descendants(find(chart, "chartData"), "data"):
        name = " ".join(value.text or "" for value in descendants(find(names.get(get(data, "id")), "tx"), "v"))
        found.append((_points(children(data, "strDim"), from_1904), name, _points(children(data, "numDim"), from_1904)))
    tables = []
    for labels, group in groupby(found, key=lambda series: series[0]):
        columns = [(name, values) for _, name, values in group]
        rows: list[Row] = [["X" if descendants(chart, "xVal") else "Category", *(name for name, _ in columns)]]
        for index in sorted({*labels, *(index for _, values in columns for index in values)}):
            rows.append([labels.get(index, str(index + 1)), *(values.get(index, "") for _, values in columns)])
        tables += [rows] * (len(rows) > 1)
    return _titled(chart_titles(chart), tables)


def has_own_data(chart: Element) -> bool:
    """A sheet's chart usually shows the workbook's cells."""
    return bool(descendants(chart, "numLit")) or any("[" in text_of(source) for source in descendants(chart, "f"))


def open_chart_titles(chart: Element) -> str:
    return "; ".join(text_of(title).strip() for title in descendants(chart, "title", "subtitle"))


def open_chart_markdown(chart: Element) -> str:
    """An OpenDocument chart."""
    rows = [
        [get(cell, "date-value") or text_of(find(cell, "p")) for cell in children(row, "table-cell")]
        for row in descendants(chart, "table-row")
    ]
    if descendants(chart, "date-scale") or any(get(axis, "axis-type") == "date" for axis in descendants(chart, "axis")):
        rows = [[DateFormats(from_1904=False).iso(row[0]), *row[1:]] for row in rows if row]
    return _titled(open_chart_titles(chart), [rows])


def graph_markdown(stream: bytes) -> str:
    """A chart of Microsoft Graph ([MS-OGRAPH]), which Word and PowerPoint used until 2003."""
    records, cells = list(records_of(stream)), {}
    codes = {word_at(body): flagged_text(body[4:], word_at(body, 2)) for kind, body in records if kind == FORMAT}
    dates = DateFormats(from_1904=any(kind == DATE_1904 and body[0] for kind, body in records))
    date_formats = dates.mark(codes | {14: "d", 22: "d"}, {*codes, *range(14, 23)})
    for kind, body in records:
        if kind == GRAPH_LABEL:
            cells[word_at(body), word_at(body, 2)] = flagged_text(body[8:], body[7])
        elif kind == GRAPH_NUMBER:
            row, column, code, value = struct.unpack("<HHxHd", body)
            cells[row, column] = dates.iso(f"{value:.15g}") if code in date_formats else f"{value:.15g}"
    rows, columns = (sorted({place[axis] for place in cells}) for axis in (0, 1))
    if not 0 < len(rows) * len(columns) <= MOST_GRAPH_CELLS:
        raise ValueError("The chart has no data, or too much.")
    texts = (flagged_text(body[3:], body[2]) for kind, body in records if kind == CHART_TEXT)
    titles = "; ".join(text for text in dict.fromkeys(texts) if text not in cells.values())
    return _titled(titles, [[[cells.get((row, column), "") for column in columns] for row in rows]])


def _titled(titles: str, tables: list[list[Row]]) -> str:
    blocks = [table([[escape(cell) for cell in row] for row in rows]) for rows in tables if rows]
    return "\n\n".join([f"**{escape(titles)}**"] * bool(titles) + blocks) + "\n"


def _points(sources: list[Element], from_1904: bool) -> Points:
    """Categories on several levels are joined, the outermost first."""
    points: Points = {}
    for source in sources:
        dates = DateFormats(from_1904=from_1904)
        codes = [text_of(code) for code in descendants(source, "formatCode")]
        levels = descendants(source, "lvl") or [source]
        for depth, level in enumerate(levels):
            is_date = bool(dates.mark({0: "".join(codes) or get(level, "formatCode")}, [0]))
            values = {int(number(get(point, "idx"))): text_of(point).strip() for point in descendants(level, "pt")}
            if depth == 0:
                numeric = name_of(source) in ("val", "yVal", "xVal", "numDim")
                points = {
                    n: dates.iso(text) if is_date else _short(text) if numeric else text for n, text in values.items()
                }
                continue
            outer = ""
            for index in sorted(points):
                outer = values.get(index, outer)
                points[index] = f"{outer} {points[index]}".strip()
    return points


def _short(value: str) -> str:
    """4.4000000000000004 is how 4.4 is stored."""
    try:
        return f"{float(value):.15g}"
    except ValueError:
        return value
