"""Reasoning that a model writes between tags at the start of its text."""

from natterjack_contracts.chat import Reasoning
from natterjack_protocols.draft import Draft

CLOSING_OF = {"<think>": "</think>", "<thinking>": "</thinking>"}
TAGS = (*CLOSING_OF, *CLOSING_OF.values())
MAX_LEADING_SPACE = 64


class ThinkTags:
    """`feed` is whichever step the text has reached, so that past the tags a token costs nothing more."""

    def __init__(self, answer: Draft, *, enabled: bool = True) -> None:
        self._answer = answer
        self._held = ""
        self._closing = ""
        self.feed = self._at_start if enabled and not answer.continuing else answer.text

    def finish(self) -> None:
        """Lets go of what looked like the start of a tag."""
        held, self._held = self._held, ""
        if self._closing:
            self._answer.add(Reasoning(held))
        elif held:
            self.feed = self._answer.text
            self.feed(held)

    def _at_start(self, text: str) -> None:
        text, self._held = self._held + text, ""
        start = text.lstrip()
        if len(text) - len(start) <= MAX_LEADING_SPACE and start[:1] in "<":
            for tag in TAGS:
                if start.startswith(tag):
                    self._closing = CLOSING_OF.get(tag, "")
                    self.feed = self._inside if self._closing else self._after
                    self.feed(start[len(tag) :])
                    return
                if tag.startswith(start):
                    self._held = text
                    return
        self.feed = self._answer.text
        self.feed(text)

    def _inside(self, text: str) -> None:
        thought, closed, rest = (self._held + text).partition(self._closing)
        self._held = ""
        if not closed and (cut := thought.rfind("<")) >= 0 and self._closing.startswith(thought[cut:]):
            thought, self._held = thought[:cut], thought[cut:]
        self._answer.add(Reasoning(thought))
        if closed:
            self._closing = ""
            self.feed = self._after
            self.feed(rest)

    def _after(self, text: str) -> None:
        if text := text.lstrip("\r\n"):
            self.feed = self._answer.text
            self.feed(text)
