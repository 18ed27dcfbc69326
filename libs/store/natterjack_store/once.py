"""Chooses one replica for work that all of them would otherwise do."""

from natterjack_store.database import Database
from natterjack_store.spending import counters


async def is_first(database: Database, work: str, seconds: float) -> bool:
    """True for one caller, and then for nobody until the time has passed."""
    return (await database.write(counters.hit, f"once:{work}", seconds)).hits == 1
