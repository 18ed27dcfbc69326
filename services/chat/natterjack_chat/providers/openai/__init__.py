"""Any server that speaks OpenAI's chat completions."""

import aiohttp

from natterjack_chat.answer import Answer
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.openai.reply import CompletionReader
from natterjack_chat.providers.openai.request import build_body
from natterjack_contracts.chat import ChatRequest
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.models import ProviderSettings


class OpenAIProvider(Provider):
    accepts = ("image/png", "image/jpeg", "image/webp", "image/gif")

    def __init__(self, name: str, settings: ProviderSettings, session: aiohttp.ClientSession) -> None:
        super().__init__(name, settings, session)
        if settings.base_url is None:
            raise StartError(f"Wrong setting providers.{name}.base_url: an `openai` provider needs one.")
        self._url = f"{settings.base_url.rstrip('/')}/chat/completions"
        self._headers = {"Content-Type": "application/json", **settings.headers}
        if settings.api_key:
            self._headers["Authorization"] = f"Bearer {settings.api_key}"

    async def complete(self, request: ChatRequest, model: str, answer: Answer) -> None:
        headers = self._headers
        if own := request.credential:
            headers = {name: value for name, value in headers.items() if name != "Authorization"}
            headers |= {"Authorization": f"Bearer {own.api_key}"} if own.api_key else {}
            headers |= {"Cookie": own.cookie} if own.cookie else {}
        body = build_body(request, model, stream=request.stream or self.settings.always_stream)
        await self.exchange(self._url, headers, body, CompletionReader(self.name, answer), answer)
