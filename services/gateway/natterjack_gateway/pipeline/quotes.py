"""The most that a chat or a batch of embeddings can cost: first by its bytes, and by its tokens when that matters."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import msgspec

from natterjack_contracts.catalog import US_ONLY_PERCENT, ModelInfo
from natterjack_contracts.chat import ChatRequest, EmbeddingRequest
from natterjack_contracts.errors import Failure
from natterjack_contracts.hosted import QUERY_CHARACTERS, FileSearch, Hosted
from natterjack_contracts.messages import (
    FilePart,
    ImagePart,
    ReasoningPart,
    ToolResultPart,
    attachments_in,
    text_message,
)
from natterjack_contracts.money import MILLION, Nanos, Prices
from natterjack_contracts.prompt_size import IMAGE_TOKENS, PAGE_TOKENS, SIZE_PROMPT, PromptSize
from natterjack_contracts.retrieval import RERANKED_BYTES
from natterjack_gateway.pipeline.admission import Recount
from natterjack_gateway.pipeline.jobs import FREE, Pipeline
from natterjack_gateway.pipeline.named_models import with_named
from natterjack_protocols.costly import Costly, named_models
from natterjack_protocols.outlines import filled_in
from natterjack_store.spending.holds import Quote

# What a reservation allows for the tokens that a provider adds.
TEMPLATE_TOKENS = 32
TOOL_PROMPT_TOKENS = 600
ROUND_TOKENS = 200  # around a search and its result
SPECIAL_TOKENS = 4  # around each input of an embedding
# And for what can't be bounded. docs/budgets.md states these.
TOOL_RESULT_TOKENS = 10_000
EXTRA_PASS_TOKENS = 4096
TOOL_PICTURE: Nanos = 300_000_000
WORTH_COUNTING_BYTES = 64

_FILES = frozenset({ImagePart, FilePart})
_encode, _pack = msgspec.json.encode, msgspec.msgpack.Encoder().encode


@dataclass(slots=True)
class ChatQuoter:
    pipeline: Pipeline
    request: ChatRequest
    model: ModelInfo
    costly: Costly

    async def first(self) -> tuple[Quote, Recount | None]:
        rough = _by_bytes(self.request, self.model.picture_tokens or IMAGE_TOKENS)
        if _size_matters(self.pipeline, self.model):
            files = attachments_in(self.request.messages) if rough.media else ()
            if any(isinstance(file, FilePart) for file in files):  # a file's bytes say nothing about its tokens
                return await self._counted(), None
            if files or rough.text > TEMPLATE_TOKENS + WORTH_COUNTING_BYTES:
                return self._quote(rough), self._counted
        return self._quote(rough), None

    async def _counted(self) -> Quote:
        request = filled_in(self.request)
        size = _by_bytes(request, self.model.picture_tokens or IMAGE_TOKENS)
        with contextlib.suppress(Failure):  # such as a worker of an older release
            counted = await self.pipeline.run(SIZE_PROMPT, msgspec.structs.replace(request, original=None))
            rest = _uncounted_bytes(request) + sum(_sealed_bytes(request)) // 2
            size = PromptSize(min(size.text, counted.text + rest), counted.media, counted.likely + rest // 4)
        return self._quote(size)

    def _quote(self, size: PromptSize) -> Quote:
        request, model, costly = self.request, self.model, self.costly
        prices = self._prices_for(size.text + size.media)
        percent = dict(model.services).get(costly.service, 100) if model.services else 100
        percent = percent * US_ONLY_PERCENT // 100 if costly.us_only else percent
        reading, reading_long, reading_media, writing = _dearest_tokens(prices, percent)
        if reading_long != reading and costly.long_cache:
            reading = reading_long
        prompt = size.text * reading + size.media * max(reading, reading_media)
        millionths = (
            prompt
            + costly.extra_passes * (prompt + EXTRA_PASS_TOKENS * writing)
            + (
                costly.tool_calls
                and costly.tool_calls * (prices.of_million("web_search") + TOOL_RESULT_TOKENS * reading)
            )
            + costly.predicted_bytes * writing
            + (prices.of_million("request") if prices.parts else 0)
        )
        if hosted := request.hosted:
            # Each search adds a round, which reads the prompt again with every result and all that was written.
            rounds = hosted.most_searches
            results = rounds * (rounds + 1) // 2 * (hosted.result_bytes + ROUND_TOKENS)
            millionths += rounds * (prompt + prices.of_million("request") + _dearest_search(self.pipeline, hosted))
            millionths += results * reading
            writing += rounds * reading
        asked = request.max_tokens and min(request.max_tokens, _longest_answer(model) or request.max_tokens)
        default = model.max_output_tokens or self.pipeline.gateway.settings.limits.budget_max_tokens
        return Quote(
            fixed=-(-millionths // MILLION) + (TOOL_PICTURE if costly.paints and writing else 0),
            output_price=writing * request.choices,
            max_tokens=asked or default,
            may_shorten=request.max_tokens is None,
            tokens=size.likely + (asked or 0) * request.choices,
        )

    def _prices_for(self, tokens: int) -> Prices:
        short = self.model.short_prompt
        if (
            short
            and not self.request.hosted
            and self.model.prices
            and tokens + self.costly.tool_calls * TOOL_RESULT_TOKENS <= short[0]
        ):
            return short[1]
        return self.pipeline.prices(self.model)


def embedding_quote(pipeline: Pipeline, request: EmbeddingRequest, model: ModelInfo) -> tuple[Quote, Recount | None]:
    model = with_named(pipeline, model, named_models(request.extra or {}))
    if not pipeline.principal.allowances:
        return FREE, None
    price = pipeline.prices(model).dearest_input
    texts = [item for item in request.inputs if isinstance(item, str)]
    known = sum(SPECIAL_TOKENS + (0 if isinstance(item, str) else len(item)) for item in request.inputs)
    size = sum(len(text.encode()) for text in texts)

    def quote(most: int, likely: int) -> Quote:
        return Quote(fixed=-(-(known + most) * price // MILLION), tokens=known // 4 + likely)

    async def counted() -> Quote:
        with contextlib.suppress(Failure):
            tokens = await pipeline.run(SIZE_PROMPT, ChatRequest(model.name, [text_message("user", "\n".join(texts))]))
            return quote(min(tokens.text, size), tokens.likely)
        return quote(size, size // 4)

    return quote(size, size // 4), counted if size > WORTH_COUNTING_BYTES and _size_matters(pipeline, model) else None


@lru_cache(maxsize=1024)
def _dearest_tokens(prices: Prices, percent: int) -> tuple[Nanos, ...]:
    """For a million: of text read, the same with the hour's cache, of media read, and of anything written."""
    kinds = (
        ("input", "cached_input", "cache_write"),
        ("input", "cached_input", "cache_write_1h"),
        ("audio_input", "image_input", "video_input"),
        ("output", "reasoning", "audio_output", "image_output", "video_output"),
    )
    return tuple(-(-max(map(prices.of_million, parts)) * percent // 100) for parts in kinds)


def _dearest_search(pipeline: Pipeline, hosted: Hosted) -> int:
    """What embedding one query and reranking its hits can cost, in millionths."""

    def price(task: str, name: str | None) -> Nanos:
        return pipeline.prices(pipeline.model(task, name)).dearest_input if name else 0

    query = 4 * QUERY_CHARACTERS + SPECIAL_TOKENS
    plans = [tool.plan for tool in hosted.tools.values() if isinstance(tool, FileSearch)]
    costs = (
        query * sum(price("embedding", name) for name in plan.embedding_models)
        + plan.candidates * (query + RERANKED_BYTES) * price("rerank", plan.reranker)
        for plan in plans
    )
    return max(costs, default=0)


def most_input_tokens(request: ChatRequest) -> int:
    size = _by_bytes(request, IMAGE_TOKENS)
    return size.text + size.media


def _size_matters(pipeline: Pipeline, model: ModelInfo) -> bool:
    costs_money = pipeline.has_budget and pipeline.prices(model).dearest_input > 0
    return costs_money or any(allowance.tpm for allowance in pipeline.principal.allowances)


def _longest_answer(model: ModelInfo) -> int:
    """Of any route, as the worker lowers `max_tokens` to it. 0 when it is not known."""
    lengths = [offer.max_output_tokens or 0 for offer in model.offers] or [model.max_output_tokens or 0]
    return max(lengths) if all(lengths) else 0


def _by_bytes(request: ChatRequest, picture_tokens: int) -> PromptSize:
    """No tokenizer makes more than one token of a byte, so this needs none."""
    text, has_files = _uncounted_bytes(request), False
    for message in request.messages:
        for outer in message.parts:
            text += len(outer.call_id) if isinstance(outer, ToolResultPart) else 0
            for part in outer.parts if isinstance(outer, ToolResultPart) else (outer,):
                if type(part) in _FILES:
                    has_files = True
                else:
                    text += len(_pack(msgspec.structs.astuple(part)))
    if request.tools or request.output_format:
        text += len(_encode([request.tools, request.output_format]))
    media = 0
    for file in attachments_in(request.messages) if has_files else ():
        is_picture = isinstance(file, ImagePart) or "image/" in file.media_type
        media += len(file.data) + PAGE_TOKENS if isinstance(file, FilePart) and not is_picture else picture_tokens
    return PromptSize(text, media, (text + media) // 4)


def _uncounted_bytes(request: ChatRequest) -> int:
    """What the provider adds, and what we carry without reading it."""
    size = TEMPLATE_TOKENS + 8 * len(request.messages)
    for message in request.messages:
        if message.name or message.extra:
            size += len(_encode([message.name, message.extra]))
    size += TOOL_PROMPT_TOKENS if request.tools or request.output_format else 0
    size += len(_encode(request.extra)) if request.extra else 0
    return size + (request.original.unread_bytes if request.original else 0)


def _sealed_bytes(request: ChatRequest) -> Iterator[int]:
    """Encrypted reasoning, which the provider opens and bills."""
    for message in request.messages:
        for part in message.parts:
            if isinstance(part, ReasoningPart):
                yield len(part.signature or "") + len(part.redacted or "")
