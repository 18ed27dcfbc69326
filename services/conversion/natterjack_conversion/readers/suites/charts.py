"""A chart's titles, and the data that the file keeps with it."""

from itertools import groupby

from natterjack_conversion.markdown import Row, escape, table
from natterjack_conversion.readers.suites.drawing import drawing_text
from natterjack_conversion.readers.suites.sheet_dates import DateFormats
from natterjack_conversion.readers.trees import Element, children, descendants, find, get, name_of, number, text_of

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
    blocks = [f"**{escape(titles)}**"] if (titles := chart_titles(chart)) else []
    for labels, group in groupby(found, key=lambda series: series[0]):
        columns = [(name, values) for _, name, values in group]
        rows: list[Row] = [["X" if descendants(chart, "xVal") else "Category", *(name for name, _ in columns)]]
        for index in sorted({*labels, *(index for _, values in columns for index in values)}):
            rows.append([labels.get(index, str(index + 1)), *(values.get(index, "") for _, values in columns)])
        if len(rows) > 1:
            blocks.append(table([[escape(cell) for cell in row] for row in rows]))
    return "\n\n".join(blocks) + "\n"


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
