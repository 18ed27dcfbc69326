"""A provider's reply on its way to a client of the same protocol."""

from abc import abstractmethod
from collections.abc import Callable

import msgspec

from natterjack_contracts.chat import ChatEvent, Reasoning, ReasoningEnd, Relayed, Text
from natterjack_protocols.forwarding import Entry
from natterjack_protocols.framing import encode_json
from natterjack_protocols.provider_ids import ids_in
from natterjack_protocols.reading import ReplyReader

MOST_JOINED = 16_384
Token = tuple[str, bytes]  # its text, and its event for the client
decode_entry = msgspec.json.Decoder(Entry).decode


class Relay(ReplyReader):
    """The protocol's reader sees all but plain tokens, and so finds the errors, the usage and whether the answer ended.

    The last event is not sent but left in the draft's `closing`, as a client must not see the end before the bill.
    """

    def __init__(self, reader: ReplyReader) -> None:
        super().__init__(reader.answer)
        self.answer.keep_every_call()
        self._reader = reader
        self._opening: list[ChatEvent] | None = []
        self.writes_as: str | None = None  # the name of the last event, if that was nothing but more of the text

    def read_events(self, events: list[bytes]) -> None:
        """Most events are one more token of the text. Those are decoded only once, and need no reader."""
        tokens: list[Token] = []
        for data in events:
            if self.writes_as is not None:
                try:
                    tokens.append(self.as_token(data))
                    continue
                except (ValueError, RecursionError):  # the reader will say what is wrong with it, if anything
                    pass
            self._send_tokens(tokens)
            self.read_event(data)
        self._send_tokens(tokens)

    def read_event(self, data: bytes) -> None:
        self.writes_as = None
        was_over, events = self.over, self._read(self._reader.read_event, data)
        if not was_over and data != b"[DONE]":
            self.pass_event(self._decode(data), data, events)

    def read_whole(self, body: bytes) -> None:
        events = self._read(self._reader.read_whole, body) + self._finish_reading()
        if self.whole:
            self.pass_whole(self._decode(body), events)

    def finish(self) -> None:
        if (last := self.last_event(self._finish_reading())) is not None:
            self.send_opening()
            self.answer.closing = encode_json(last)

    @abstractmethod
    def pass_event(self, event: Entry, data: bytes, read: list[ChatEvent]) -> None:
        """`read` is what the reader made of it."""

    def as_token(self, data: bytes) -> Token:
        """What `pass_event` would send for an event like the last one. Any other is a ValueError."""
        raise ValueError

    @abstractmethod
    def pass_whole(self, reply: Entry, read: list[ChatEvent]) -> None: ...

    @abstractmethod
    def last_event(self, read: list[ChatEvent]) -> Entry | None:
        """None leaves the ending to the gateway, for a reply that was not relayed."""

    def send(self, name: str, data: bytes, text: str | None, *, is_output: bool = True) -> None:
        """What comes before the first output waits for it, so that another route may still be tried."""
        pending, text = self.answer.pending, text if text is None or self.answer.may_be_continued else ""
        last = pending[-1] if pending and (not name or name.endswith("delta")) else None
        if type(last) is Relayed and last.name == name and len(last.data) < MOST_JOINED:  # the bus charges by the event
            last.data = b"%b\n%b" % (last.data, data)
            last.text = None if text is None or last.text is None else last.text + text
        elif self._opening is not None and not is_output:
            self._opening.append(Relayed(name, data, text))
        else:
            self.send_opening()
            pending.append(Relayed(name, data, text))

    def send_as_read(self, read: list[ChatEvent], parts: object, known: tuple[str, ...]) -> None:
        """For a server that ignored `stream`. The gateway makes the events, and only of the `known` kinds of parts."""
        self.answer.pending += read
        if any(part.get("type") not in known for part in msgspec.convert(parts or [], list[Entry])):
            self.answer.warn("The provider did not stream, so only its text, reasoning and function calls are here.")

    def send_opening(self) -> None:
        if self._opening is not None:
            self.answer.pending += self._opening
            self._opening = None

    def _send_tokens(self, tokens: list[Token]) -> None:
        if tokens and self.writes_as is not None:
            texts, events = zip(*tokens, strict=True)
            tokens.clear()
            self.answer.output.append(text := "".join(texts))
            self.send(self.writes_as, b"\n".join(events), text)

    def _decode(self, data: bytes) -> Entry:
        entry = decode_entry(data)
        self.answer.given_ids.update(ids_in(entry, data))
        return entry

    def _finish_reading(self) -> list[ChatEvent]:
        return self._read(lambda _: self._reader.finish(), b"") if self.whole else []

    def _read(self, read: Callable[[bytes], None], data: bytes) -> list[ChatEvent]:
        answer = self.answer
        relayed, answer.pending = answer.pending, []
        try:
            read(data)
            return answer.pending
        finally:
            answer.pending = relayed
            self.whole, self.over = self._reader.whole, self._reader.over


def is_token(events: list[ChatEvent]) -> bool:
    return len(events) == 1 and type(events[0]) is Text


def text_in(events: list[ChatEvent]) -> str | None:
    """None when there is more than text and reasoning."""
    if all(isinstance(event, Text | Reasoning | ReasoningEnd) for event in events):
        return "".join(event.text for event in events if type(event) is Text)
    return None
