"""Which workers are alive, and which models they serve, as told by their beats."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from natterjack_bus.connection import Msg
from natterjack_bus.link import Link
from natterjack_bus.wire import LEVEL, Beat, Introduce, decode_beat, encode
from natterjack_contracts import subjects
from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.patterns import best_match

DOUBTED_AFTER_TICKS = 4  # it no longer counts as able to take a job
LOST_AFTER_TICKS = 6  # its jobs go to another
ROOM = 256  # more than the largest inline requests that a queue holds


@dataclass(slots=True)
class Member:
    beat: Beat
    silent_ticks: int = 0
    models: list[ModelInfo] = field(default_factory=list)
    revision: int | None = None


class Fleet:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.members: dict[str, Member] = {}
        self.serving: set[str] = set()
        self.roomy: set[str] = set()  # the kinds with a worker that has room for a burst of jobs
        self.outdated: set[str] = set()  # the kinds that still have a worker of an older release
        self.models: dict[str, ModelInfo] = {}
        self.aliases: dict[str, ModelInfo] = {}
        self.patterns: list[tuple[str, ModelInfo]] = []
        self.described: dict[tuple[str, str], ModelInfo] = {}  # what workers have said of sketches, by task and name

    def find(self, name: str, task: str | None = None) -> ModelInfo | None:
        """By its name, an alias or a pattern. One of another task is given only when no pattern matches."""
        model = self.models.get(name) or self.aliases.get(name)
        if self.patterns and (model is None or task not in (None, model.task)):
            candidates = (pair for pair in self.patterns if task in (None, pair[1].task))
            if found := best_match(name, candidates):
                model = replace(found[0], name=name, match=())
        return self.described.get((model.task, model.name), model) if model and model.is_sketch else model

    def has_models_for(self, task: str) -> bool:
        listed = (model for model in self.models.values() if not model.unlisted)
        return any(model.task == task for model in (*listed, *(model for _, model in self.patterns)))

    def on_connect(self) -> None:
        for member in self.members.values():
            member.silent_ticks = 0
        self._link.send(subjects.ALL_WORKERS, encode(Introduce()))

    def on_beat(self, message: Msg) -> None:
        beat = decode_beat(message.data)
        if beat.gone:
            self.members.pop(beat.node, None)
            self._index_models()
        else:
            member = self.members.setdefault(beat.node, Member(beat))
            member.beat, member.silent_ticks = beat, 0
            if beat.models is None and beat.revision != member.revision:
                self._link.send(subjects.control(beat.node), encode(Introduce()))
            elif beat.models is not None and beat.revision != member.revision:
                member.models, member.revision = beat.models, beat.revision
                self._index_models()
        self._index_kinds()

    def tick(self) -> None:
        if not self._link.connected:
            return
        for node, member in list(self.members.items()):
            member.silent_ticks += 1
            if member.silent_ticks > LOST_AFTER_TICKS:
                del self.members[node]
                self._index_models()
        self._index_kinds()

    def available(self) -> list[Beat]:
        return [
            member.beat
            for member in self.members.values()
            if member.revision is not None and member.silent_ticks < DOUBTED_AFTER_TICKS and not member.beat.draining
        ]

    def _index_kinds(self) -> None:
        available = self.available()
        self.serving = {beat.kind for beat in available}
        self.roomy = {beat.kind for beat in available if beat.slots - beat.busy > ROOM}
        self.outdated = {member.beat.kind for member in self.members.values() if member.beat.level < LEVEL}

    def _index_models(self) -> None:
        every = [model for member in self.members.values() for model in member.models]
        self.models = {model.name: model for model in every if not model.match}
        self.patterns = list({(p, model.task): (p, model) for model in every for p in model.match}.values())
        self.described = {}
        self.aliases = {alias: model for model in self.models.values() for alias in model.aliases}
