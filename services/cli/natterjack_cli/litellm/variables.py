"""The environment variables that a configuration names or sets."""

import re
from collections.abc import Mapping
from typing import Any

from natterjack_cli.litellm.reading import LeftOut, values_in


class Variables:
    """Rewrites `os.environ/NAME`. A variable that the file sets itself is replaced by its value."""

    def __init__(self, of_file: dict[str, Any], environ: Mapping[str, str]) -> None:
        self._of_file = of_file
        self._environ = environ
        self.replaced: set[str] = set()

    def value_of(self, name: str) -> str:
        return str(self._of_file.get(name) or self._environ.get(name, ""))

    def first_set(self, *names: str) -> str | None:
        """As LiteLLM would name it."""
        return next((f"os.environ/{name}" for name in names if self.value_of(name)), None)

    def filled_in(self, text: str) -> str:
        """For what no setting can take from a variable."""
        if (found := self.rewrite(text)).startswith("env:") and not (found := self.value_of(found[4:])):
            raise LeftOut(f"{text[:100]} is needed for the import, and is not set here")
        return str(found)

    def rewrite(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.rewrite(item) for key, item in value.items()}
        if isinstance(value, str) and (found := re.fullmatch(r"os\.environ/(.+)|\$\{(\w+)\}", value)):
            name = (found[1] or found[2]).strip()
            self.replaced.add(name)
            return re.sub(r"^os\.environ/", "env:", str(self._of_file.get(name) or f"env:{name}"))
        return value


def variables_in(value: Any) -> set[str]:
    return {text[4:] for text in values_in(value) if isinstance(text, str) and text.startswith("env:")}
