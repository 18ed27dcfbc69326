"""What a provider is, and the one HTTP exchange that they all use."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import aiohttp
import msgspec

from natterjack_chat.answer import Answer
from natterjack_chat.framing import EventSplitter, EventTooLong
from natterjack_contracts.chat import ChatRequest
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import NETWORK_ERRORS, broken, read_body, refusal, unreachable


class ReplyReader(Protocol):
    """Turns one reply into an Answer's events. It does no I/O, and raises a ProviderFailure for an error in a 200."""

    def read_event(self, data: bytes) -> None: ...

    def read_whole(self, body: bytes) -> None: ...

    def finish(self) -> None:
        """Raises when the reply stopped before its end."""


class Provider(ABC):
    accepts: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, settings: ProviderSettings, session: aiohttp.ClientSession) -> None:
        self.name = name
        self.settings = settings
        self.session = session

    def check(self, model: str, setting: str) -> None:  # noqa: B027 (optional)
        """Raises a StartError when it is plain at start-up that `model` can't work."""

    @abstractmethod
    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None: ...

    async def close(self) -> None:  # noqa: B027 (optional)
        pass

    async def exchange(
        self, url: str, headers: dict[str, str], body: dict[str, Any], reader: ReplyReader, answer: Answer
    ) -> None:
        try:
            data = msgspec.json.encode(body)
            async with self.session.post(url, data=data, headers=headers, allow_redirects=False) as response:
                if response.status != 200:
                    raise await refusal(response, self.name, [self.settings.api_key, *self.settings.headers.values()])
                if "event-stream" in response.headers.get("Content-Type", ""):
                    await _read_events(response, reader, answer)
                else:
                    reader.read_whole(await read_body(response, self.name))
            reader.finish()
        except NETWORK_ERRORS as error:
            raise unreachable(self.name, error) from None
        except (msgspec.DecodeError, UnicodeDecodeError, EventTooLong):
            raise broken(self.name, "sent a reply that can't be read") from None


async def _read_events(response: aiohttp.ClientResponse, reader: ReplyReader, answer: Answer) -> None:
    splitter = EventSplitter()
    while data := await response.content.readany():
        for event in splitter.feed(data):
            reader.read_event(event)
        await answer.flush()
    for event in splitter.finish():
        reader.read_event(event)
