from typing import Annotated

from natterjack_runtime.settings.section import Section, doc


class AuthSettings(Section):
    signup: Annotated[bool, doc("Default: open while bound to loopback, closed otherwise.")] | None = None
