from pathlib import Path
from typing import Annotated, Literal

from msgspec import field

from natterjack_contracts.patterns import best_match, filled, parts_of, passes_whole
from natterjack_runtime.settings.alerts import AlertSettings
from natterjack_runtime.settings.auth import AuthSettings
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_runtime.settings.conversion import ConversionSettings
from natterjack_runtime.settings.files import FileSettings
from natterjack_runtime.settings.media import ImageSettings, SpeechSettings, TranscriptionSettings
from natterjack_runtime.settings.models import ModelSettings, ProviderSettings
from natterjack_runtime.settings.platform import BusSettings, LimitSettings, TracingSettings
from natterjack_runtime.settings.responses import ResponsesSettings
from natterjack_runtime.settings.search import SearchSettings
from natterjack_runtime.settings.section import Section, StartError, doc
from natterjack_runtime.settings.usage import UsageSettings


class Settings(Section):
    host: Annotated[str, doc("The address that the gateway listens on. `::` means every IPv4 and IPv6 address.")] = (
        "127.0.0.1"
    )
    port: Annotated[int, doc("The gateway's port.", ge=1, le=65535)] = 8080
    public_url: (
        Annotated[str, doc("Base of the links in replies; it may end in a sub-path. Default: the request's own host.")]
        | None
    ) = None
    data: Annotated[str, doc("Folder for generated secrets and the embedded NATS, SQLite and blobs.")] = ".natterjack"
    admin_key: (
        Annotated[str, doc("The key for the admin API. Default: generated and saved in the data folder.", min_length=1)]
        | None
    ) = None
    secret_key: (
        Annotated[str, doc("Signs tokens and links, and encrypts credentials. Default: generated.", min_length=1)]
        | None
    ) = None
    nats_url: Annotated[str, doc("Comma-separated NATS servers. Default: the one that `up` embeds.")] | None = None
    database_url: Annotated[str, doc("`postgresql://...` or `sqlite:///...`. Default: SQLite.")] | None = None
    s3_url: Annotated[str, doc("An S3 server for blobs. Default: a folder in the data folder.")] | None = None
    s3_access_key: Annotated[str, doc("The S3 access key.")] | None = None
    s3_secret_key: Annotated[str, doc("The S3 secret key.")] | None = None
    s3_bucket: Annotated[str, doc("The S3 bucket.")] = "natterjack"
    s3_region: Annotated[str, doc("The bucket's region. Default: the one that the server reports.")] | None = None
    metrics_port: (
        Annotated[int, doc("A port on `host` that serves `/metrics` and `/health/*` with no key.", ge=1, le=65535)]
        | None
    ) = None
    grace_seconds: Annotated[float, doc("How long requests and jobs in progress may continue after SIGTERM.", ge=0)] = (
        60
    )
    drain_seconds: Annotated[
        float, doc("How long a gateway still accepts requests after SIGTERM, while it reports not ready.", ge=0)
    ] = 0
    log_level: Annotated[Literal["debug", "info", "warning", "error"], doc("The lowest level logged.")] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], doc("`auto` is text on a terminal, else JSON.")] = "auto"

    providers: dict[str, ProviderSettings] = field(default_factory=dict)
    models: dict[str, ModelSettings] = field(default_factory=dict)
    auth: AuthSettings = field(default_factory=AuthSettings)
    limits: LimitSettings = field(default_factory=LimitSettings)
    files: FileSettings = field(default_factory=FileSettings)
    chat: ChatSettings = field(default_factory=ChatSettings)
    conversion: ConversionSettings = field(default_factory=ConversionSettings)
    transcription: TranscriptionSettings = field(default_factory=TranscriptionSettings)
    speech: SpeechSettings = field(default_factory=SpeechSettings)
    image: ImageSettings = field(default_factory=ImageSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    alerts: AlertSettings = field(default_factory=AlertSettings)
    bus: BusSettings = field(default_factory=BusSettings)
    tracing: TracingSettings = field(default_factory=TracingSettings)
    proxy_guards_fetches: Annotated[
        bool, doc("Let the outgoing proxy resolve the names of fetched pages. It must refuse private addresses itself.")
    ] = False
    usage: UsageSettings = field(default_factory=UsageSettings)
    responses: ResponsesSettings = field(default_factory=ResponsesSettings)
    s3_aws_credentials: Annotated[bool, doc("Reach S3 with AWS's credential chain, in place of the two keys.")] = False

    def __post_init__(self) -> None:
        for name, model in self.models.items():
            for route in model.routes:
                provider = route.partition("/")[0]
                if provider not in self.providers:
                    raise ValueError(f"models.{name}.routes: '{route}' needs a [providers.{provider}] section")

    @property
    def data_folder(self) -> Path:
        return Path(self.data).expanduser().absolute()

    @property
    def embedded_nats_file(self) -> Path:
        """Holds the address of the NATS server that `up` runs."""
        return self.data_folder / "nats_url"

    def models_for(self, *tasks: str) -> dict[str, ModelSettings]:
        return {name: model for name, model in self.models.items() if model.task in tasks and not model.match}

    def patterns_for(self, *tasks: str) -> dict[str, ModelSettings]:
        found = {name: model for name, model in self.models.items() if model.task in tasks and model.match}
        # Not checked on loading, when the providers that a worker does not call have stand-ins of this kind.
        for name, route in ((name, route) for name, model in found.items() for route in model.routes if "*" in route):
            if self.providers[route.partition("/")[0]].kind == "local":
                raise StartError(f"Wrong setting models.{name}.routes: '{route}' would let a client choose a file.")
        return found

    def name_by_pattern(self, task: str, route: str) -> str | None:
        """The name under which a pattern serves this route, other than as a fallback."""
        for model in self.patterns_for(task).values():
            for template in model.routes[: len(model.weights) or 1]:
                if parts := parts_of(route, template):
                    return parts[0] if passes_whole(model.match[0]) else filled(model.match[0], parts)
        return None

    def model_matching(self, task: str, name: str) -> ModelSettings | None:
        found = best_match(name, ((p, model) for model in self.patterns_for(task).values() for p in model.match))
        return found and found[0].filled_with(found[1])
