from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class UsageSettings(Section):
    retention_days: (
        Annotated[
            int,
            doc(
                "How long each job's usage row is kept. Totals and daily sums are never deleted. Default: forever.",
                ge=1,
            ),
        ]
        | None
    ) = None
    request_log_days: Annotated[
        float, doc("How long the request log keeps a row. 0 turns it off and empties it.", ge=0, le=36_500)
    ] = 30
