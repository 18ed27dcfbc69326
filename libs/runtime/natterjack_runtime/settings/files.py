from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class FileSettings(Section):
    max_megabytes: Annotated[int, doc("The largest stored file.", ge=1)] = 50
