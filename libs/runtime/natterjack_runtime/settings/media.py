from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class TranscriptionSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 2


class SpeechSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 4


class ImageSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 32
