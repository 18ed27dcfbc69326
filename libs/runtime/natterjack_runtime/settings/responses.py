from typing import Annotated, Literal

from natterjack_runtime.settings.section import Section, doc

DAY = 86_400


class ResponsesSettings(Section):
    keep: Annotated[
        Literal["memory", "database", "off"],
        doc("Where responses are stored. `memory` is NATS's memory, which is never written to disk."),
    ] = "memory"
    seconds: (
        Annotated[int, doc("How long a response is kept. Default: a day in memory, or 30 days in the database.", ge=1)]
        | None
    ) = None
    megabytes: Annotated[
        int,
        doc("The size limit: for all users in memory, or for each user in the database. The oldest go first.", ge=1),
    ] = 128

    @property
    def kept_seconds(self) -> int:
        return self.seconds or (30 * DAY if self.keep == "database" else DAY)
