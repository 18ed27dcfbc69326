"""Lines in a script that the OCR engine lacks.

The engine gives look-alike Latin letters for them, often with a good score: "Оплата" becomes "OnnaTa". Such lines are
read again with Tesseract, or else marked so that they are left out.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from PIL import Image

from natterjack_conversion.layout import Line
from natterjack_conversion.tesseract import Recognised, installed_languages, read_lines

MISREAD = 0.01  # the score given to a line that is nonsense
CONFIRMED = 0.97  # and to one that Tesseract has read
DOUBTED, ODD, ACCENTED = 0.9, 0.97, 0.985  # the engine's scores under which a line, or one that looks so, is checked
LEAST_CONFIDENCE, LEAST_FOR_ACCENTS = 0.75, 0.6  # Tesseract's
MOST_SAMPLES, SAMPLE_LENGTH = 8, 10  # lines, and line heights


class Script(NamedTuple):
    languages: tuple[str, ...]  # Tesseract's names
    letters: str  # that only it has, as a character class
    least: int = 3  # of those in a row


VIETNAMESE = Script(("vie",), "Ạ-ỹơưƠƯ", 1)
FOREIGN = (
    Script(("rus", "ukr", "bul", "srp", "bel", "kaz"), "Ѐ-ӿ"),
    Script(("ell",), "Ά-ώ"),
    Script(("ara", "fas", "urd"), "ؠ-ۿ"),
    Script(("heb",), "א-ת"),
    Script(("kor",), "가-힣", 2),
    Script(("hin", "mar", "nep"), "ऀ-ॿ"),
    Script(("ben",), "ঀ-৿"),
    Script(("tam",), "஀-௿"),
    Script(("tel",), "ఀ-౿"),
    Script(("tha",), "ก-๛"),
    Script(("kat",), "Ⴀ-ჿ"),
    Script(("hye",), "Ա-և"),
    VIETNAMESE,
)
# The engine reads these, but drops some of their accents.
LATIN = (
    Script(("ces", "slk"), "ěřůťďňľĚŘŮŤĎŇ", 1),
    Script(("pol",), "ąęłńśźżĄĘŁŃŚŹŻ", 1),
    Script(("tur",), "ğışĞİŞ", 1),
)
_ODD_WORD = re.compile(
    r"[a-z][A-Z]|^[A-Z]{2}[a-z]{3}|[A-Za-z][0346][A-Za-z]|[A-Za-z][Α-ω∏∑∈]|[Α-ω∏∑∈][A-Za-z]|[O0]{2}[O0]*O0|O0O"
)
_ACCENTED = re.compile("[À-ÖØ-öø-ž]")
_SYLLABLE = re.compile(r"(ngh?|[cgknpt]h|tr|gi|qu|[bcdđghklmnprstvx])?[aeiouy]{1,3}(n[gh]?|ch|[cmpt])?")


def read_other_scripts(lines: list[Line], picture_of: Callable[[Line], Image.Image]) -> list[Line]:
    level = [line for line in lines if line.width > line.height > 0]
    suspects = sorted(filter(_is_suspect, level), key=lambda line: line.confidence)
    unsure = [line for line in level if line.confidence < ACCENTED]
    is_foreign_page = 3 * len(suspects) >= len(level) and len(suspects) > 2
    better: dict[Line, Recognised] = {}

    def read_again(chosen: list[Line], script: Script) -> None:
        if not (chosen and (languages := _installed(script))):
            return
        is_latin = script in (VIETNAMESE, *LATIN)
        results = read_lines([*map(picture_of, chosen)], languages + ["eng"] * (not is_latin))
        for line, result in zip(chosen, results, strict=True):
            # A line that looked fine may be capitals that pass for Latin, but then all of it is in the script.
            is_likely = _confirms(script, result, 0 if is_latin or line in suspects else 0.9)
            if is_likely and (line not in better or result.confidence > better[line].confidence):
                better[line] = _with_accents(line.text, result) if script in LATIN else result

    tried: list[Script] = []
    while found := [s for s in _scripts_in([n for n in suspects if n not in better], picture_of) if s not in tried]:
        for script in found:
            read_again(level if is_foreign_page else unsure if script is VIETNAMESE else suspects, script)
        tried += found
    for script in LATIN:
        read_again([line for line in unsure if line not in better and _is_in(script, line.text)], script)
    return [
        line._replace(text=better[line].text, confidence=CONFIRMED)
        if line in better
        else line._replace(confidence=MISREAD if _is_nonsense(line) else line.confidence)
        for line in lines
    ]


def _scripts_in(suspects: list[Line], picture_of: Callable[[Line], Image.Image]) -> list[Script]:
    """One run with every script on a few words, which is slow and mixes them up, but tells which ones there are."""
    languages = [language for script in FOREIGN for language in _installed(script)[:1]] if suspects else []
    if not languages:
        return []
    samples = [
        line._replace(right=min(line.right, line.left + SAMPLE_LENGTH * line.height))
        for line in suspects[:: len(suspects) // MOST_SAMPLES + 1]
    ]
    results = read_lines([*map(picture_of, samples if len(samples) > 2 else suspects)], [*languages, "eng"])
    return [script for script in FOREIGN if any(_confirms(script, result, 0.3) for result in results)]


def _with_accents(text: str, result: Recognised) -> Recognised:
    """The engine is surer of the letters, and Tesseract of the accents, though it may read one as a second letter."""
    words = {_bare(word) for word in text.split()}

    def without_echo(word: str) -> str:
        shorter = (word[:n] + word[n + 1 :] for n in range(len(word) - 1, 0, -1) if not word[n - 1].isascii())
        return word if _bare(word) in words else next((each for each in shorter if _bare(each) in words), word)

    return result._replace(text=" ".join(map(without_echo, result.text.split())))


def _bare(word: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", word))


def _installed(script: Script) -> list[str]:
    return [language for language in script.languages if language in installed_languages()]


def _is_in(script: Script, text: str) -> bool:
    return bool(re.search(f"[{script.letters}]{{{script.least}}}", text))


def _confirms(script: Script, result: Recognised, least_share: float = 0) -> bool:
    """Tesseract also reads blurred Latin as other scripts, but is less sure of those words."""
    words = [word for word in result.words if re.search(f"[{script.letters}]", word[0])]
    own = Recognised("".join(text for text, _ in words), words)
    is_sure = min(result.confidence, own.confidence) >= (LEAST_FOR_ACCENTS if script in LATIN else LEAST_CONFIDENCE)
    letters, own_letters = (sum(map(str.isalpha, each.text)) for each in (result, own))
    return is_sure and _is_in(script, result.text) and own_letters >= least_share * letters


def _is_suspect(line: Line) -> bool:
    if line.confidence < DOUBTED:
        return line.length >= 2
    return bool(line.confidence < ODD and _odd_words(line)) or (line.confidence < ACCENTED and _looks_vietnamese(line))


def _is_nonsense(line: Line) -> bool:
    odd, words = _odd_words(line), len(re.findall(r"\S*[^\W\d]{2}\S*", line.text))
    if line.confidence < ODD and odd and 3 * odd >= words and (odd > 1 or line.confidence < 0.93):
        return True
    # With its language pack, Tesseract has found such a line to be in another language.
    return line.confidence < ACCENTED and _looks_vietnamese(line) and not _installed(VIETNAMESE)


def _odd_words(line: Line) -> int:
    return sum(bool(_ODD_WORD.search(word)) for word in line.text.split() if not re.search(r"[@/_]|\d\d", word))


def _looks_vietnamese(line: Line) -> bool:
    """Its words are single syllables, and most have accents."""
    words = re.findall(r"[^\W\d_]+", line.text.lower())
    syllables = sum(bool(_SYLLABLE.fullmatch(_bare(word))) for word in words)
    accented = sum(bool(_ACCENTED.search(word)) for word in words)
    return accented >= max(2, 0.3 * len(words)) and syllables >= 0.7 * len(words)
