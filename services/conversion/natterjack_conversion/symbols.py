"""Fonts that draw a symbol where the file stores a letter: in the Symbol font, "mg" is shown as "µg"."""

import re
from functools import cache

UNKNOWN = "\ufffd"
# From 0x20 to 0x7E, and from 0xA0 to 0xFE.
_SYMBOL_LOW = " !∀#∃%&∋()∗+,−./0123456789:;<=>?≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_‾αβχδεφγηιϕκλµνοπθρστυϖωξψζ{|}∼"
_SYMBOL_HIGH = "€ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓°±″≥×∝∂•÷≠≡≈…⏐⎯↵ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪ ⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭"
# Runs of symbols by their first code. Of the picture fonts, these are the ticks, arrows, numbers and bullets.
_FONTS = {
    "symbol": {0x20: _SYMBOL_LOW, 0xA0: _SYMBOL_HIGH},
    "wingdings": {
        0x21: "✏✂✁",
        0x26: "📖",
        0x28: "☎✆✉✉",
        0x3F: "✍",
        0x43: "👍👎☜☞",
        0x4A: "☺😐☹",
        0x4E: "☠",
        0x6C: "●○■☐☐☐☐⬧⧫◆❖⬥☒",
        0x80: "⓪①②③④⑤⑥⑦⑧⑨⑩⓿❶❷❸❹❺❻❼❽❾❿",
        0x9E: "·•▪○○○◉◎○▪☐▲✦★",
        0xD7: "⮘➢",
        0xDF: "←→↑↓↖↗↙↘←→↑↓↖↗↙↘⇦⇨⇧⇩⇔⇕",
        0xFB: "✗✓☒☑",
    },
    "wingdings2": {0x2A: "☐", 0x4F: "✗✓☒☑☒☒", 0x69: "⓪①②③④⑤⑥⑦⑧⑨⑩⓿❶❷❸❹❺❻❼❽❾❿", 0x95: "•••●○", 0xA1: "■■☐"},
    "wingdings3": {0x66: "←→↑↓", 0x70: "▲▼△▽◀▶◁▷", 0x7C: "◂▸"},
    "webdings": {0x33: "◀▶▲▼", 0x3C: "■●", 0x61: "✓", 0x63: "☐", 0x67: "■", 0x6E: "●", 0x72: "✗"},
}
_FONTS["opensymbol"] = _FONTS["symbol"] | {0xA7: "▪☐", 0xD8: "➢", 0xFB: "✗✓☒☑"}  # LibreOffice draws both with it


@cache
def symbol_table(font: str) -> dict[int, str]:
    """For str.translate. Empty for an ordinary font."""
    runs = _FONTS.get(re.sub(r"^[a-z]{6}\+|[\W_]|regular|mt$", "", font.lower()))
    if runs is None:
        return {}
    symbols = dict.fromkeys(range(0x21, 0x100), UNKNOWN) | {0x20: " "}
    symbols |= {first + n: symbol for first, run in runs.items() for n, symbol in enumerate(run)}
    # A file stores the code itself, or the code in the private use area, or the letter that Windows has for it.
    table = symbols | {0xF000 + code: symbol for code, symbol in symbols.items()} | {0xA0: "\xa0"}
    return table | {ord(bytes([code]).decode("cp1252", "replace")): symbols[code] for code in range(0x80, 0xA0)}


def private_symbols(text: str, font: str) -> str:
    """For a font that applies only to a text's characters in the private use area."""
    return re.sub("[\uf020-\uf0ff]+", lambda found: found[0].translate(symbol_table(font)), text)
