from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class UsageSettings(Section):
    retention_days: (
        Annotated[int, doc("How long each job's row is kept. Totals and daily sums stay. Default: for ever.", ge=1)]
        | None
    ) = None
