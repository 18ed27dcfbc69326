"""Microsoft's compound files: DOC, PPT, XLS and MSG, and any newer Office file that has a password."""

import io

from olefile import MAXREGSECT, OleFileIO

from natterjack_conversion.document import Document, Reading, damaged, locked, unsupported


def read_compound(data: bytes, reading: Reading) -> Document:
    container = OleFileIO(io.BytesIO(data))
    streams = {entry.name.lower() for entry in container.root.kids}
    if streams & {"encryptedpackage", "encryptedsummary", "\tdrmcontent"}:
        raise locked()
    _check_whole(container)
    if any(name.startswith("__substg1.0_") for name in streams):
        from natterjack_conversion.readers.outlook import read_outlook

        return read_outlook(container, reading)
    if streams & {"workbook", "book"}:
        from natterjack_conversion.readers.suites.sheets import read_xls

        return read_xls(data, container)
    if streams & {"worddocument", "powerpoint document"}:
        from natterjack_conversion.readers.suites.office import read_binary_office

        return read_binary_office(data, "doc" if "worddocument" in streams else "ppt", container, reading)
    raise unsupported("a Microsoft compound file that is not from Word, PowerPoint, Excel or Outlook")


def _check_whole(container: OleFileIO) -> None:
    """The parsers give what is left of a truncated file as if it were all."""
    if any(container.nb_sect <= sector <= MAXREGSECT for sector in container.fat):
        raise damaged()
    for path in container.listdir():
        if container.openstream(path).size < container.get_size(path):
            raise damaged()
