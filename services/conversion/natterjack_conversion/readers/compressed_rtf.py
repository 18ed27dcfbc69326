"""The compression of an Outlook message's RTF body ([MS-OXRTFCP])."""

_WINDOW = 4096
# What the window holds at the start.
_COMMON_WORDS = (
    rb"{\rtf1\ansi\mac\deff0\deftab720{\fonttbl;}{\f0\fnil \froman \fswiss \fmodern \fscript \fdecor MS Sans Serif"
    rb"SymbolArialTimes New RomanCourier{\colortbl\red0\green0\blue0" + b"\r\n"
    rb"\par \pard\plain\f0\fs20\b\i\u\tab\tx"
)


def decompress_rtf(data: bytes) -> bytes:
    """At most 8.5 times as long. Each bit of a control byte says whether a byte or a reference follows."""
    if data[8:12] != b"LZFu":
        return data[16:]
    output, at = bytearray(_WINDOW) + _COMMON_WORDS, 16
    start = len(output)
    while at < len(data):
        control, at = data[at], at + 1
        for bit in range(8):
            if not control >> bit & 1:
                output += data[at : at + 1]
                at += 1
                continue
            offset, length = divmod(int.from_bytes(data[at : at + 2], "big"), 16)
            at += 2
            if not (distance := (len(output) - offset) % _WINDOW):
                return bytes(output[start:])
            for _ in range(length + 2):
                output.append(output[-distance])
    return bytes(output[start:])
