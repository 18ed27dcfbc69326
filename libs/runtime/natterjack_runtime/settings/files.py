from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class FileSettings(Section):
    max_megabytes: Annotated[int, doc("The largest stored file.", ge=1)] = 50
    link_seconds: Annotated[int, doc("How long a signed link to a file works.", ge=1)] = 3600
    sweep_seconds: Annotated[float, doc("Time between sweeps of orphaned blobs and expired files.", gt=0)] = 3600
    orphan_seconds: Annotated[
        float, doc("The age at which a blob with no row is swept. Keep it above the longest upload.", ge=0)
    ] = 3600
