from dataclasses import dataclass, field
from functools import partial

from natterjack_bus import Client
from natterjack_gateway.edge.auth.credentials import Credentials
from natterjack_gateway.live_settings import StoredKeeper
from natterjack_gateway.pipeline.admission import Admission
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.live import LiveSettings, Switch
from natterjack_runtime.settings.source import Source
from natterjack_store.blobs import Blobs
from natterjack_store.database import Database


@dataclass
class Gateway:
    """What one gateway process holds."""

    settings: Settings
    secret_key: str
    database: Database
    blobs: Blobs
    jobs: Client
    credentials: Credentials
    admission: Admission
    supervised: tuple[str, ...] = ()  # the workers that `up` runs beside it
    draining: bool = False
    source: Source | None = None
    stored: StoredKeeper = field(init=False)
    queue_works: bool = field(init=False, default=True)

    def __post_init__(self) -> None:
        self.stored = StoredKeeper(LiveSettings(self.settings, self.source), self.database, self.secret_key, self.jobs)

    async def prepare_settings(self, settings: Settings, _: Settings) -> Switch:
        return partial(setattr, self, "settings", settings)

    async def checks(self) -> dict[str, bool]:
        bus = self.jobs.bus
        return {
            "nats": bus.link.connected,
            "database": await self.database.answers(),
            **{f"{name}_log": bus.link.connected and not trouble for name, trouble in bus.logs.troubles().items()},
            **({"chat_queue": self.queue_works} if bus.jetstream.is_replicated else {}),
            **{kind: kind in self.jobs.fleet.serving and self.stored.has_reached(kind) for kind in self.supervised},
        }

    async def is_ready(self) -> bool:
        return not self.draining and all((await self.checks()).values())
