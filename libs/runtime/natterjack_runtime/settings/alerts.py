from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class AlertSettings(Section):
    token: Annotated[str, doc("The webhook's credential. Default: generated.")] | None = None
