"""Bytes to text. A mark or a declaration is believed; without one, the code page that gives real words wins."""

import codecs
import contextlib
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What software means when it writes these names.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}
# On the few accented letters of a short file, statistics guess wrong. One language's alphabet must hold them all.
_ALPHABETS = {
    "cp1252": ("äöüßé", "àâæçéèêëîïôœùûü", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "åæøé", "áðéíóúýþæö"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşüâ",),
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "äöõüšž"),
    "iso8859-2": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž"),
    "cp850": ("äöüßé", "àâçéèêëîïôùûü", "áéíóúüñ"),
    "mac-roman": ("äöüßé", "àâçéèêëîïôœùûü", "áéíóúüñ"),
}
_PUNCTUATION = "€£¥§©®°±²³µ·«»¼½¿¡ºª×–—‘’‚“”„•…™\xa0"
# Each standard keeps its everyday characters together: the codec that shows them, and their range of codes.
_EVERYDAY = {
    "cp949": ("cp949", rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]"),
    "euc_jp": ("euc_jp", rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]"),
    "gb18030": ("gb2312", rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp932": ("cp932", rb"[\x81-\x83\x88-\x98]."),
    "cp950": ("cp950", rb"[\xa1\xa4-\xc6]."),
}
# The commonest small letters of each script, which are about two thirds of its text.
_FREQUENT = {
    "cp1251": "оеаинтсрвлі",
    "cp1253": "αοιετνσςρκηάέίό",
    "cp1255": "יוהלארמתבשנ",
    "cp1256": "اليمونرتبةع",
    "koi8-r": "оеаинтсрвл",
    "cp866": "оеаинтсрвл",
    "cp874": "านรอกเงมยลวัี่้",
}
# Chinese read as Korean gives valid syllables, but seldom these.
_FREQUENT_HANGUL = (
    "이다는의에을를하고가지한로기서사은도리자대어인나시수정아그있으일해들상부주전적구제장보게만라것스원과성국"
    "소면여동경우화내연신문요니습입세안위학무비조공유모마중계미생개관회영실방진분선치용산명름김박최민현울번호"
)
# Windows' languages by their code page. Other known ones have 1252.
_LOCALES = {
    874: (0x1E,),
    932: (0x11,),
    936: (0x04,),
    949: (0x12,),
    1250: (0x05, 0x0E, 0x15, 0x18, 0x1A, 0x1B, 0x1C, 0x24),
    1251: (0x02, 0x19, 0x22, 0x23, 0x2F, 0x3F),
    1253: (0x08,),
    1254: (0x1F, 0x2C),
    1255: (0x0D,),
    1256: (0x01, 0x20, 0x29),
    1257: (0x25, 0x26, 0x27),
    1258: (0x2A,),
}
_SAMPLE_BYTES = 16_384
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode(data: bytes, declared: str | None = None) -> str:
    """Never fails: what no encoding explains becomes U+FFFD."""
    if wide := _wide_encoding(data):
        return data.decode(wide, "replace").lstrip("\ufeff")
    if data.startswith(codecs.BOM_UTF8):
        return data.decode(errors="replace").lstrip("\ufeff")
    # Editors save a page as UTF-8 and leave its old declaration, and no other encoding is valid UTF-8 by chance.
    if not (declared and data.isascii()):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode()
    with contextlib.suppress(LookupError, ValueError):
        name = codecs.lookup(declared or "?").name
        if not name.startswith(("utf-16", "utf-32")):
            return data.decode(_SUPERSETS.get(name, name))
    return data.decode(_guess(data), "replace")


def code_page_of_locale(locale: int) -> int:
    """0 when it doesn't tell. People write every language on an English Windows."""
    language = locale & 0x3FF
    if locale in (0x404, 0xC04, 0x1404):  # traditional Chinese
        return 950
    return next(
        (page for page, languages in _LOCALES.items() if language in languages), 1252 * (language not in (0, 9))
    )


def is_text(text: str) -> bool:
    sample = text[:_SAMPLE_BYTES]
    controls, strays = len(_CONTROL.findall(sample)), 2 if len(sample) > 30 else 0
    return controls <= strays + len(sample) // 100 and sample.count("\ufffd") <= 1 + len(sample) // 20


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # With no mark, the high bytes of spaces, digits and line ends give UTF-16 away.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) // 50, 4 * min(even, odd), 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(data: bytes) -> str:
    text = data.decode(errors="replace")
    if len(text) - len(text.encode("ascii", "ignore")) >= 4 * text.count("\ufffd"):
        return "utf-8"  # with a few stray bytes
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    scores = {name: score for name in (*_ALPHABETS, *_EVERYDAY, *_FREQUENT) if (score := _score(sample, name))}
    best = max(scores, key=scores.__getitem__, default="cp1252")
    if scores.get(best, 0) >= 0.5:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(sample).best()
    return match.encoding if match else best


def _score(sample: bytes, name: str) -> float:
    """From 0 to 1: how much of the sample's non-ASCII text is what this code page's users write."""
    try:
        text = codecs.getincrementaldecoder(name)().decode(sample)  # it may end inside a character
    except UnicodeDecodeError:
        return 0
    foreign = re.findall(r"[^\0-\x7f]", text)
    if not foreign:
        return 0
    if name in _ALPHABETS:
        return _latin_score(text, foreign, name)
    # Other scripts don't share a word with Latin letters as accented ones do.
    apart = 1 - len(re.findall(r"(?<=[A-Za-z])[^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f][a-z]", text)) / len(
        foreign
    )
    if name in _FREQUENT:
        frequent = sum(letter.lower() in _FREQUENT[name] for letter in foreign) / len(foreign)
        miscased = sum(word[1:] not in (word[1:].lower(), word[1:].upper()) for word in re.findall(r"\w+", text))
        inverted = len(re.findall(r"\b[а-яα-ω][А-ЯΑ-Ω]", text))
        return apart * min(frequent / 0.7, 0.97) * max(1 - 4 * (miscased + inverted) / len(foreign), 0)
    codec, everyday = _EVERYDAY[name]
    common = sum(bool(re.fullmatch(everyday, letter.encode(codec, "ignore"), re.DOTALL)) for letter in foreign)
    lacks_kana = name == "euc_jp" and not re.search("[ぁ-ヶ]", text)
    odd_hangul = name == "cp949" and sum(letter in _FREQUENT_HANGUL for letter in foreign) < 0.3 * len(foreign)
    return apart * common / len(foreign) * (0.6 if lacks_kana else 0.95 if odd_hangul else 1)


def _latin_score(text: str, foreign: list[str], name: str) -> float:
    letters = [letter for letter in foreign if letter not in _PUNCTUATION]
    alphabets = [alphabet + alphabet.upper() for alphabet in _ALPHABETS[name]]
    fitting = max(sum(letter in alphabet for letter in letters) for alphabet in alphabets)
    if name == "cp1252":  # a list of names mixes languages
        fitting = max(fitting, int(0.9 * sum(letter in "".join(alphabets) for letter in letters)))
    in_runs = sum(map(len, re.findall(r"[^\0-\x7f]{4,}|(?<![A-Za-z])[^\W\0-\x7f]{2,}(?![A-Za-z])", text)))
    inside_words = len(re.findall(r"[a-z][^\0-\x7fß-öø-ÿĀ-ž’–—…\xa0·][a-z]|\b[³¹£¥¿][a-z]{2}", text))
    return max(fitting + len(foreign) - len(letters) - in_runs - inside_words, 0) / len(foreign)
