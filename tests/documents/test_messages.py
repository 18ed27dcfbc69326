"""Mailboxes, and Outlook's items that are more than a mail."""

import struct
from datetime import datetime

from natterjack_conversion.facts import find_language
from tests.documents.samples import PROSE, compound, read, zipped


def item(numbers=(), named=(), **streams):
    """A stream's name is its key and type. The named properties get the keys from 8000 on."""
    fixed = bytes(32) + b"".join(struct.pack("<2xH4xQ", key, value) for key, value in dict(numbers).items())
    names = b"".join(struct.pack("<IHH", name, 6, index) for index, name in enumerate(named))
    tree = {f"__substg1.0_{key[1:]}": v.encode("utf-16-le") if isinstance(v, str) else v for key, v in streams.items()}
    return compound(
        tree | {"__properties_version1.0": fixed, "__nameid_version1.0": {"__substg1.0_00030102": names or b"\0"}}
    )


def test_every_message_of_a_mailbox_is_read():
    message = "From a@example.org Mon Mar  2 10:00:00 2026\nFrom: a@example.org\nSubject: Note {0}\n\n{1}\n\n"
    result = read((message.format(1, "From here on\n>From there") + message.format(2, "Second")).encode())
    assert "From here on\nFrom there\n\n## Message: 2 of 2\n\n# Note 2" in result.markdown
    assert (result.markdown.endswith("Second"), result.pages) == (True, 2)


def test_an_appointment_has_its_time_and_place():
    ticks = int(
        (datetime.fromisoformat("2026-03-02T10:00") - datetime.fromisoformat("1601-01-01")).total_seconds() * 1e7
    )
    data = item({0x8001: ticks}, [0x8208, 0x820D], p001A001F="IPM.Appointment", p8000001F="Mill pond")
    assert read(data).markdown == "- **Start:** Mon, 02 Mar 2026 10:00:00 +0000\n- **Location:** Mill pond"


def test_a_contact_has_its_fields():
    data = item({}, [0x8083], p001A001F="IPM.Contact", p3001001F="Odile", p3A1C001F="07 12", p8000001F="o@example.org")
    assert read(data).markdown == "- **Name:** Odile\n- **E-mail:** o@example.org\n- **Mobile phone:** 07 12"


def test_a_subject_is_in_the_code_page_of_the_senders_windows_and_not_that_of_the_html():
    data = item({0x3FDE: 65001, 0x3FF1: 1031}, p0037001E="Subject öäü".encode("cp1252"))
    assert read(data).markdown == "# Subject öäü"


def test_a_body_kept_only_as_compressed_rtf_is_read():
    # A reference to the opening words in the window, five plain bytes, and the reference that ends the data.
    packed = bytes(8) + b"LZFu" + bytes(4) + b"\x41" + struct.pack(">H", 9) + b" Hi!}" + struct.pack(">H", 223 << 4)
    assert read(item(p10090102=packed)).markdown == "Hi!"


def with_rtf_body(rtf):
    stored = bytes(8) + b"MELA" + bytes(4) + rtf
    return read(item(p1000001F="106 cells", p10090102=stored)).markdown


def test_a_formatted_body_is_preferred_to_the_plain_one_that_lost_its_superscript():
    wrapped = rb"{\rtf1\ansi\fromhtml1{\fonttbl{\f0 Arial;}}{\*\htmltag64 <p>}10{\*\htmltag84 <sup>}\htmlrtf{\super no"
    wrapped += rb"\htmlrtf0 6\htmlrtf}\htmlrtf0{\*\htmltag92 </sup>} cells}"
    assert {with_rtf_body(wrapped), with_rtf_body(rb"{\rtf1\ansi 10{\super 6} cells}")} == {"10<sup>6</sup> cells"}


CALENDAR = (
    "BEGIN:VCALENDAR\r\nMETHOD:CANCEL\r\nBEGIN:VTIMEZONE\r\nTZID:Europe/Paris\r\nEND:VTIMEZONE\r\nBEGIN:VEVENT\r\nUID:1\r\n"
    "SUMMARY:Census\r\nDTSTART;TZID=Europe/Paris:20260302T100000\r\nLOCATION:Mill pond\\, gate 1\r\n 2\r\n"
    'ATTENDEE;CN="Marsh, Odile";PARTSTAT=DECLINED:mailto:o@example.org\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n'
)
EVENT = (
    "## Event: Census\n\n- **Status:** cancelled\n- **Start:** 2026-03-02 10:00 (Europe/Paris)\n"
    "- **Location:** Mill pond, gate 12\n- **Attendee:** Marsh, Odile \\<o@example.org> (declined)"
)


def test_a_calendars_event_has_its_time_and_place_alone_or_in_a_mail():
    mail = "From: a@example.org\nSubject: Off\nContent-Type: text/calendar; charset=utf-8\n\n"
    assert read(CALENDAR.encode()).markdown == read(CALENDAR.encode("utf-16")).markdown == EVENT
    assert read(CALENDAR.replace("\n", "").encode()).markdown == EVENT
    assert read((mail + CALENDAR).encode()).markdown.endswith(EVENT)
    assert read(CALENDAR.partition("END:VEVENT")[0].encode()).warnings == ["The file is truncated: its end is missing."]


def test_a_phones_contact_card_is_decoded():
    card = "BEGIN:VCARD\nVERSION:2.1\nN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:M=C3=BC=\nller;Odile\nTEL;CELL:07 12\n"
    card += "PHOTO;ENCODING=BASE64;JPEG:AAAA\n BBBB\n\nEND:VCARD\n"
    assert read(card.encode()).markdown == "## Contact\n\n- **Name:** Odile Müller\n- **Phone (cell):** 07 12"


def test_code_in_an_archive_keeps_its_source():
    source = "<script>let a = 1</script>\n<div><p>{a}</p></div>"
    assert read(zipped({"App.svelte": source})).markdown == f"## File: App.svelte\n\n```\n{source}\n```"


def test_the_language_is_not_guessed_from_a_few_words_or_from_names():
    texts = ["Invoice total due in March", "Odile Marsh Jan Novak Maria Rossi Ahmed Khan Li Wei Anna Berg", PROSE]
    assert list(map(find_language, texts)) == [None, None, "en"]
