from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from natterjack_bus import Job, Worker
from natterjack_contracts.conversion import CONVERT, Conversion, ConversionRequest
from natterjack_contracts.usage import Charge, Usage
from natterjack_conversion.pool import ParserPool
from natterjack_runtime.settings import Settings


@asynccontextmanager
async def setup(worker: Worker, settings: Settings) -> AsyncIterator[None]:
    async with ParserPool(settings.conversion) as pool:

        async def convert(job: Job[None], request: ConversionRequest) -> Conversion:
            conversion = await pool.convert(request)
            job.charge = Charge(usage=Usage(units=conversion.pages))
            return conversion

        worker.concurrency = settings.conversion.concurrency
        worker.handle(CONVERT, convert)
        yield
