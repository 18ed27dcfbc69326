from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class ConversionSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 2
