from decimal import Decimal
from typing import Annotated, Literal
from urllib.parse import unquote, urlsplit

from msgspec import field
from msgspec.structs import replace

from natterjack_contracts.money import MAX_EUR, Prices, to_nanos
from natterjack_contracts.patterns import bare, filled, is_plain, passes_whole
from natterjack_runtime.proxies import DIRECT, as_proxy_url
from natterjack_runtime.settings.presets import (
    KIND_URLS,
    PRESET_URLS,
    SELF_HOSTED_PRESETS,
    PresetName,
    bedrock_url,
    is_private,
    preset_at,
    vertex_url,
)
from natterjack_runtime.settings.routes import RouteSettings, overlaid
from natterjack_runtime.settings.section import Section, check_amounts, doc

_PLACE = r"^[a-z0-9-]{2,40}$"  # it becomes part of a host name
# The settings that only one kind or preset takes.
_ONLY_FOR = {
    "bedrock": ("region", "profile", "access_key_id", "secret_access_key", "session_token"),
    "vertex": ("project", "location", "credentials"),
    "azure": ("api_version", "entra_id", "tenant_id", "client_id", "client_secret"),
}


class ProviderSettings(Section):
    kind: Annotated[
        Literal["openai", "anthropic", "gemini", "ollama", "local", "fal", "sdapi", "bedrock", "vertex"],
        doc("The provider's protocol. Use `openai` for any compatible server."),
    ] = "openai"
    preset: Annotated[PresetName, doc("Sets the address and quirks of a well-known `openai` provider.")] | None = None
    base_url: (
        Annotated[
            str, doc("The provider's address. Default: that of its preset or kind.", pattern=r"^https?://[^/\s]+\S*$")
        ]
        | None
    ) = None
    api_key: Annotated[str, doc("The provider's API key, best given as `env:NAME`.")] | None = None
    headers: Annotated[dict[str, str], doc("Extra headers to send with each request.")] = field(default_factory=dict)
    prefill: Annotated[
        bool, doc("The provider can continue a trailing assistant message, so a dead worker's answer can be finished.")
    ] = False
    always_stream: Annotated[
        bool, doc("Stream from it even when the client does not, so that an abandoned answer is metered by the token.")
    ] = False
    context_tokens: Annotated[int, doc("Context size of a `local` chat model.", ge=256)] = 8192
    discover: Annotated[bool, doc("Serve the models that it lists, as `provider/model`.")] = True
    think_tags: Annotated[bool, doc("Read a `<think>` block at the start of its answers as reasoning.")] = True
    max_tokens_field: (
        Annotated[
            Literal["max_tokens", "max_completion_tokens"],
            doc("The field that carries the token limit. Default: chosen by preset and model name."),
        ]
        | None
    ) = None
    first_token_seconds: Annotated[float, doc("Overrides `chat.first_token_seconds`.", gt=0)] | None = None
    silence_seconds: Annotated[float, doc("Overrides `chat.silence_seconds`.", gt=0)] | None = None
    proxy: Annotated[str, doc("An HTTP proxy's URL, or `direct`. Default: by `HTTPS_PROXY` and `NO_PROXY`.")] | None = (
        None
    )
    self_hosted: (
        Annotated[
            bool, doc("Treat its models as free unless they have a price. Default: guessed from its kind and address.")
        ]
        | None
    ) = None
    protocol: (
        Annotated[
            Literal["chat", "responses"],
            doc("Which OpenAI API to call. Default: `chat`, or both for the `openai`, `azure` and `xai` presets."),
        ]
        | None
    ) = None
    shared_ids: Annotated[
        list[str],
        doc("Ids of things stored at this provider that every user may refer to, as patterns such as `vs_*`."),
    ] = field(default_factory=list)
    region: Annotated[str, doc("Bedrock: the AWS region.", pattern=_PLACE)] | None = None
    profile: Annotated[str, doc("Bedrock: a profile in AWS's own settings files.")] | None = None
    access_key_id: Annotated[str, doc("Bedrock: an access key. Default: AWS's credential chain.")] | None = None
    secret_access_key: Annotated[str, doc("Bedrock: the access key's secret.")] | None = None
    session_token: Annotated[str, doc("Bedrock: a temporary access key's token.")] | None = None
    project: Annotated[str, doc("Vertex: the Google Cloud project. Default: that of the credentials.")] | None = None
    location: Annotated[str, doc("Vertex: the region. Default: `global`.", pattern=_PLACE)] | None = None
    credentials: (
        Annotated[str, doc("Vertex: a credentials file's path, or its JSON. Default: Application Default Credentials.")]
        | None
    ) = None
    api_version: Annotated[str, doc("Azure: a dated API version. Default: its `v1` API.")] | None = None
    entra_id: Annotated[bool, doc("Azure: sign in with Entra ID, in place of an `api_key`.")] = False
    tenant_id: Annotated[str, doc("Azure: the tenant of a service principal.")] | None = None
    client_id: Annotated[str, doc("Azure: a service principal or a managed identity.")] | None = None
    client_secret: Annotated[str, doc("Azure: the service principal's secret. It implies `entra_id`.")] | None = None

    def __post_init__(self) -> None:
        if self.proxy and self.proxy != DIRECT and as_proxy_url(self.proxy) != self.proxy:
            raise ValueError("`proxy`: expected `direct`, or a URL such as http://proxy.example.com:3128")
        self.proxy = self.proxy or None
        if self.protocol and self.kind != "openai":
            raise ValueError("`protocol`: only an `openai` provider takes one")
        if self.preset and self.kind != "openai":
            raise ValueError("`preset`: only an `openai` provider takes one")
        self.base_url = self.base_url or (PRESET_URLS.get(self.preset) if self.preset else KIND_URLS.get(self.kind))
        if self.kind == "openai":
            if self.base_url is None:
                raise ValueError(f"`base_url` is needed, or a `preset` among {', '.join(PRESET_URLS)}")
            self.preset = self.preset or preset_at(self.base_url)
        self._settle_cloud()
        if not all(text.isprintable() for text in (self.api_key or "", *self.headers, *self.headers.values())):
            raise ValueError("`api_key` and `headers` can't hold line breaks or control characters")
        address = urlsplit(self.base_url or "")
        if address.port == 0:  # reading it also refuses a port that is no number
            raise ValueError("`base_url`: its port can't be 0")
        if address.username and self.api_key:
            raise ValueError("`api_key` can't be used with a user name in `base_url`")

    def _settle_cloud(self) -> None:
        if self.kind == "openai" and not self.preset and (self.api_version or self.entra_id or self.client_secret):
            self.preset = "azure"  # behind a gateway or a private endpoint, its address does not tell
        for owner, names in _ONLY_FOR.items():
            if owner not in (self.kind, self.preset) and (given := [name for name in names if getattr(self, name)]):
                raise ValueError(f"`{given[0]}`: only a provider of the kind or preset `{owner}` takes it")
        if bool(self.access_key_id) != bool(self.secret_access_key):
            raise ValueError("`access_key_id` and `secret_access_key` go together")
        if self.client_secret and not (self.tenant_id and self.client_id):
            raise ValueError("`client_secret` needs `tenant_id` and `client_id`")
        self.entra_id = self.entra_id or bool(self.client_secret)
        if self.api_key and (self.entra_id or self.access_key_id or self.profile or self.credentials):
            raise ValueError("`api_key` takes the place of the cloud's credentials, so give only one of them")
        if self.kind == "vertex":
            self.base_url = self.base_url or vertex_url(self.location or "global")
        if self.kind == "bedrock" and not self.base_url:
            if not self.region:
                raise ValueError('`region` is needed, such as "eu-central-1" or "env:AWS_REGION"')
            self.base_url = bedrock_url(self.region)

    @property
    def uses_cloud_credentials(self) -> bool:
        return self.entra_id or (self.kind in ("bedrock", "vertex") and not self.api_key)

    @property
    def is_self_hosted(self) -> bool:
        if self.self_hosted is not None:
            return self.self_hosted
        if self.kind in ("local", "sdapi") or self.preset in SELF_HOSTED_PRESETS:
            return True
        return self.kind in ("openai", "ollama") and not self.preset and is_private(self.base_url or "")

    @property
    def secrets(self) -> list[str]:
        """What must never show in an error."""
        words = [word for value in self.headers.values() for word in value.split() if len(word) >= 8]
        clouds = (self.secret_access_key, self.session_token, self.client_secret)
        address = urlsplit(self.base_url or "")
        # A key may stand in the query, and a server's 404 may quote the address.
        query = (pair.partition("=")[2] for pair in address.query.split("&") if not pair.startswith("api-version="))
        words += [form for value in query if len(value) >= 8 for form in (value, unquote(value))]
        return [secret for secret in (self.api_key, address.password, *words, *clouds) if secret]


class ModelSettings(RouteSettings):
    routes: Annotated[
        list[str], doc("Where to send requests, each as `provider/model`. Later ones are fallbacks.", min_length=1)
    ]
    weights: Annotated[
        list[int], doc("Each route's share of the requests. A route with 0, or past the list's end, is a fallback.")
    ] = field(default_factory=list)
    task: Annotated[
        Literal["chat", "embedding", "transcription", "speech", "image", "rerank"], doc("What the model is used for.")
    ] = "chat"
    aliases: Annotated[list[str], doc("Other names that clients may use.")] = field(default_factory=list)
    input_price: Annotated[Decimal, doc("EUR for a million input tokens.")] | None = None
    output_price: Annotated[Decimal, doc("EUR for a million output tokens.")] | None = None
    cached_input_price: Annotated[Decimal, doc("EUR for a million cached tokens.")] | None = None
    cache_write_price: Annotated[Decimal, doc("EUR for a million tokens written to a cache.")] | None = None
    image_price: Annotated[Decimal, doc("EUR for an image.")] | None = None
    minute_price: Annotated[Decimal, doc("EUR for a minute of transcribed audio.")] | None = None
    character_price: Annotated[Decimal, doc("EUR for a thousand spoken characters.")] | None = None
    context_tokens: Annotated[int, doc("The model's context size.", ge=1)] | None = None
    max_output_tokens: Annotated[int, doc("The most tokens that the model can write in one answer.", ge=1)] | None = (
        None
    )
    accepts: (
        Annotated[list[str], doc("Media types that the model reads without conversion, such as `image/*`.")] | None
    ) = None
    priced_as: (
        Annotated[
            str | dict[str, str],
            doc("The model in the price list whose prices apply, or a table with one for each route."),
        ]
        | None
    ) = None
    image_prices: Annotated[
        dict[str, Decimal], doc("EUR for an image, keyed by quality, size or both, such as `high 1024x1024`.")
    ] = field(default_factory=dict)
    use_stated_cost: Annotated[
        bool, doc("When the provider's reply states a cost, charge that instead of any other price.")
    ] = True
    per_route: Annotated[
        dict[str, RouteSettings],
        doc("Overrides `defaults`, `drop`, the time limits and `max_concurrent` for one route."),
    ] = field(default_factory=dict)
    sticky: Annotated[bool, doc("Keep a conversation on one of the weighted routes, for its prompt cache.")] = True
    match: Annotated[
        list[str],
        doc(
            "Serve every name that matches one of these patterns, such as `claude-*`. A route's `*` is filled in.",
            max_length=100,
        ),
    ] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_patterns()
        if strays := self.per_route.keys() - self.routes:
            raise ValueError(f"`per_route`: '{min(strays)}' is not one of its routes")
        check_amounts(self, *(name for name in self.__struct_fields__ if name.endswith("_price")))
        if len(self.weights) > len(self.routes) or not all(0 <= weight <= 1_000_000 for weight in self.weights):
            raise ValueError("`weights`: give at most one for each route, from 0 to 1000000")
        for route in self.routes:
            provider, _, model = route.partition("/")
            if not provider or not model:
                raise ValueError(f"`routes`: '{route}' is not of the form provider/model")
        if isinstance(self.priced_as, dict) and (strays := self.priced_as.keys() - self.routes):
            raise ValueError(f"`priced_as`: '{min(strays)}' is not one of its routes")
        if self.image_prices and self.image_price is None:
            raise ValueError("`image_prices`: also give `image_price`, for the pictures that it does not name")
        if not all(price.is_finite() and 0 <= price <= MAX_EUR for price in self.image_prices.values()):
            raise ValueError(f"`image_prices`: an amount must be between 0 and {MAX_EUR} EUR")

    def _check_patterns(self) -> None:
        if self.match and self.aliases:
            raise ValueError("`aliases`: a model with `match` takes none; add a pattern instead")
        for pattern in self.match:
            if not is_plain(bare(pattern).replace("*", "x")):
                raise ValueError(f"`match`: '{pattern[:200]}' can match no model's name")
            passed_on = 1 if passes_whole(pattern) else pattern.count("*")
            if odd := [route for route in self.routes if route.count("*") not in (0, passed_on)]:
                raise ValueError(f"`routes`: '{odd[0]}' needs {passed_on} `*` or none, to go with '{pattern}'")

    def filled_with(self, parts: list[str]) -> "ModelSettings | None":
        """The model that a matched name stands for. None when the name would make a route that is no plain name."""
        routes = {route: filled(route, parts) for route in self.routes}
        if not all(is_plain(made.partition("/")[2]) for route, made in routes.items() if made != route):
            return None
        return replace(
            self,
            match=[],
            routes=[routes[route] for route in self.routes],
            per_route={routes[route]: own for route, own in self.per_route.items()},
            priced_as={made: name for route, made in routes.items() if (name := self.list_model(route))},
        )

    def of_route(self, route: str) -> RouteSettings:
        return overlaid(self, self.per_route.get(route) or RouteSettings())

    def list_model(self, route: str) -> str | None:
        return self.priced_as.get(route) if isinstance(self.priced_as, dict) else self.priced_as

    @property
    def prices(self) -> Prices | None:
        """None when the settings name no price at all."""
        unit = next((p for p in (self.image_price, self.minute_price, self.character_price) if p is not None), None)
        if unit is None and self.input_price is None and self.output_price is None:
            return None
        return Prices(
            input=to_nanos(self.input_price or Decimal()),
            output=to_nanos(self.output_price or Decimal()),
            cached_input=None if self.cached_input_price is None else to_nanos(self.cached_input_price),
            cache_write=None if self.cache_write_price is None else to_nanos(self.cache_write_price),
            unit=to_nanos(unit or Decimal()),
            pictures=tuple((kind, to_nanos(price)) for kind, price in self.image_prices.items()),
        )
