from dataclasses import dataclass

from natterjack_bus import Client
from natterjack_gateway.edge.credentials import Credentials
from natterjack_gateway.pipeline.admission import Admission
from natterjack_runtime.settings import Settings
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

    async def checks(self) -> dict[str, bool]:
        bus = self.jobs.bus
        return {
            "nats": bus.link.connected,
            "database": await self.database.answers(),
            **{f"{name}_log": bus.link.connected and not trouble for name, trouble in bus.logs.troubles().items()},
            **{kind: kind in self.jobs.fleet.serving for kind in self.supervised},
        }

    async def is_ready(self) -> bool:
        return not self.draining and all((await self.checks()).values())
