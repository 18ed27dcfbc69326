"""What the pipeline uses of a gateway."""

from typing import Protocol

from natterjack_bus import Client
from natterjack_gateway.pipeline.admission import Admission
from natterjack_runtime.settings import Settings
from natterjack_store.blobs import Blobs
from natterjack_store.database import Database


class Resources(Protocol):
    settings: Settings
    secret_key: str
    database: Database
    blobs: Blobs
    jobs: Client
    admission: Admission
