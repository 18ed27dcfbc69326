"""Where a process's settings come from, so that it can read them again."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from natterjack_contracts.settings import Fields
from natterjack_runtime.settings.load import checked_settings, settings_path, written_settings
from natterjack_runtime.settings.root import Settings

Stamp = tuple[int, ...] | None


@dataclass
class Source:
    config: str | Path | None = None
    worker: str | None = None
    flags: Mapping[str, object] = field(default_factory=dict)
    written: dict[str, Any] = field(default_factory=dict)  # the last that was good
    _when_read: Stamp = None
    _when_seen: Stamp = None

    def load(self) -> Settings:
        self._when_read = self._when_seen = self._stamp()
        self.config = settings_path(self.config, os.environ)  # a file that vanishes later is a fault
        return self._take(written_settings(self.config))

    def fall_back_on(self, written: dict[str, Any]) -> Settings:
        """For a start with a broken file, which counts as changed so that its fault is reported."""
        self._when_read = ()
        return self._take(written)

    def has_changed(self) -> bool:
        """Only once it has held still since the last call, as it may be half written."""
        before, self._when_seen = self._when_seen, self._stamp()
        return before == self._when_seen != self._when_read

    def also_calling(self, models: Mapping[str, Fields]) -> Settings | None:
        """A media worker loads only the providers that it calls, so more models may mean more providers."""
        return None if self.worker in (None, "chat") else self._check(self.written, models)

    def _take(self, written: dict[str, Any]) -> Settings:
        settings = self._check(written)
        self.written = written
        return settings

    def _check(self, written: dict[str, Any], more_models: Mapping[str, Fields] | None = None) -> Settings:
        raw = copy.deepcopy(written) | {name: value for name, value in self.flags.items() if value is not None}
        return checked_settings(raw, os.environ, self.worker, more_models)

    def _stamp(self) -> Stamp:
        """It follows links, as Kubernetes swaps one to update a ConfigMap."""
        path = self.config or settings_path(None, os.environ)
        try:
            found = os.stat(path) if path else None
        except OSError:
            return None
        return (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns) if found else None
