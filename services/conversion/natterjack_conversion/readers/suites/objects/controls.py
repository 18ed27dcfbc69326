"""The state of an ActiveX form control ([MS-OFORMS]): a tick box, a radio button, a field, a drop-down or a label."""

from collections.abc import Mapping

from natterjack_conversion.marks import tick_box

# A control's class, by the first eight digits of its id.
TEXT, LIST, DROP_DOWN, TICK_BOX, RADIO, TOGGLE = (f"8BD21D{n}0" for n in range(1, 7))
LABEL, BUTTON = "978C9E23", "D7053240"
# The size of each property that a mask may announce.
_SIZES = dict.fromkeys((TEXT, LIST, DROP_DOWN, TICK_BOX, RADIO, TOGGLE), "444411110242222211101144444222004")
_SIZES |= {LABEL: "4444401422222", BUTTON: "44444012202"}
PASSWORD, VALUE, CAPTION, LABEL_CAPTION = 9, 22, 23, 3  # places in the mask
_NARROW = 1 << 31


def saved_control(class_id: str, data: bytes) -> str | None:
    """None for a control of another kind."""
    if (sizes := _SIZES.get(kind := _kind(class_id))) is None or data[:2] != b"\0\2":
        return None
    is_label = kind in (LABEL, BUTTON)
    at = 8 if is_label else 12
    mask, values = int.from_bytes(data[4:at], "little"), {}
    for place, size in enumerate(map(int, sizes)):
        if size and mask >> place & 1:
            at += -at % size + size
            values[place] = int.from_bytes(data[at - size : at], "little")
    at += 0 if is_label else -at % 4 + 8  # its width and height come before its texts
    properties = {"PasswordChar": str(values.get(PASSWORD, 0))}
    for name, place in {"Caption": LABEL_CAPTION}.items() if is_label else (("Value", VALUE), ("Caption", CAPTION)):
        length = values.get(place, 0)
        at += -at % 4
        text = data[at : (at := at + length % _NARROW)]
        properties[name] = text.decode("latin-1" if length & _NARROW else "utf-16-le", "replace")
    return described_control(class_id, properties)


def described_control(class_id: str, properties: Mapping[str, str]) -> str | None:
    kind, value, caption = _kind(class_id), properties.get("Value", ""), properties.get("Caption", "")
    if kind in (TICK_BOX, RADIO, TOGGLE):
        return f"{tick_box(value in ('1', '-1', 'True'))} {caption}".strip()
    if kind not in _SIZES or kind == LIST:  # a list's choices are not saved
        return None
    return (value or caption) if properties.get("PasswordChar", "0") == "0" else ""


def _kind(class_id: str) -> str:
    return class_id.strip("{")[:8].upper()
