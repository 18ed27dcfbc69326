"""Submit, serve, cancel and resume jobs: the only code that knows NATS."""

from natterjack_bus.bus import Bus
from natterjack_bus.client import Client
from natterjack_bus.job import Job
from natterjack_bus.resumable.journal import JournalRun
from natterjack_bus.run import Run
from natterjack_bus.worker import Worker

__all__ = ["Bus", "Client", "Job", "JournalRun", "Run", "Worker"]
