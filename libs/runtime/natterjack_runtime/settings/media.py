import ipaddress
from typing import Annotated

from msgspec import field

from natterjack_runtime.settings.section import Section, doc


class TranscriptionSettings(Section):
    concurrency: (
        Annotated[int, doc("Jobs that one worker runs at once. Default: 2 with a local model, else 8.", ge=1)] | None
    ) = None
    max_megabytes: Annotated[int, doc("The largest recording.", ge=1)] = 256
    max_minutes: Annotated[float, doc("The longest recording.", gt=0)] = 240
    device: Annotated[str, doc("Where a local model runs: `auto`, `cpu` or `cuda`.")] = "auto"
    compute_type: Annotated[str, doc("A local model's precision, such as `int8`. `auto` is the fastest.")] = "auto"
    threads: Annotated[int, doc("Threads for each local job. Default: the cores, up to 4.", ge=1)] | None = None
    provider_megabytes: Annotated[
        float, doc("The largest file sent to a provider. A larger one goes in parts.", ge=1)
    ] = 24
    provider_seconds: Annotated[float, doc("How long a provider may take over one file.", gt=0)] = 600


class SpeechSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 16
    local_processes: Annotated[int, doc("Piper processes that those jobs share, a sentence at a time.", ge=1)] = 2
    max_characters: Annotated[int, doc("The longest text.", ge=1)] = 20_000
    voices: Annotated[dict[str, str], doc("The default voice, by provider name.")] = field(default_factory=dict)
    provider_seconds: Annotated[float, doc("How long a provider may take over one passage.", gt=0)] = 120


class ImageSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 32
    provider_seconds: Annotated[float, doc("How long a provider may take, its queue included.", gt=0)] = 300
    keep_hours: Annotated[float, doc("How long a picture stays among its user's files.", gt=0, le=876_000)] = 168
    allowed_networks: Annotated[
        list[str], doc("Private networks, such as `10.1.0.0/16`, from which a picture may be fetched.")
    ] = field(default_factory=list)
    edit_model: Annotated[str, doc("The default model for edits. Default: the first image model.")] | None = None

    def __post_init__(self) -> None:
        check_networks(self.allowed_networks)


def check_networks(allowed_networks: list[str]) -> None:
    for network in allowed_networks:
        try:
            ipaddress.ip_network(network)
        except ValueError as error:
            raise ValueError(f"`allowed_networks`: {error}") from None
