"""Public names that have moved stay importable from their old module, whether that still exists or not."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_APIS, _PROVIDERS, _PROTOCOLS = "natterjack_gateway.apis", "natterjack_chat.providers", "natterjack_protocols"

# An old module, and the modules that have its names.
MOVED: dict[str, tuple[str, ...]] = {
    "natterjack_chat.answer": (f"{_PROTOCOLS}.draft",),
    "natterjack_chat.framing": (f"{_PROTOCOLS}.framing",),
    "natterjack_chat.prices": ("natterjack_runtime.pricing.price_list", "natterjack_runtime.pricing.tariffs"),
    "natterjack_gateway.pipeline.chat": ("natterjack_gateway.pipeline.quotes",),
    f"{_PROVIDERS}.anthropic.messages": (f"{_PROTOCOLS}.anthropic.write_blocks",),
    f"{_PROVIDERS}.anthropic.reply": (f"{_PROTOCOLS}.anthropic.read_reply", f"{_PROTOCOLS}.anthropic.shapes"),
    f"{_PROVIDERS}.anthropic.request": (f"{_PROTOCOLS}.anthropic.write_request",),
    f"{_PROVIDERS}.base": (f"{_PROTOCOLS}.history",),
    f"{_PROVIDERS}.gemini.reply": (f"{_PROTOCOLS}.gemini.read_reply",),
    f"{_PROVIDERS}.gemini.request": (f"{_PROTOCOLS}.gemini.write_request",),
    f"{_PROVIDERS}.history": (f"{_PROTOCOLS}.history",),
    f"{_PROVIDERS}.http": (f"{_PROTOCOLS}.reading",),
    f"{_PROVIDERS}.ollama.reply": (f"{_PROTOCOLS}.ollama.read_reply",),
    f"{_PROVIDERS}.ollama.request": (f"{_PROTOCOLS}.ollama.write_request",),
    f"{_PROVIDERS}.openai": (f"{_PROVIDERS}.openai.embeddings", f"{_PROVIDERS}.openai.model_list"),
    f"{_PROVIDERS}.openai.messages": (f"{_PROTOCOLS}.openai.chat.write_messages",),
    f"{_PROVIDERS}.openai.profiles": (f"{_PROTOCOLS}.openai.chat.profiles",),
    f"{_PROVIDERS}.openai.reply": (f"{_PROTOCOLS}.openai.chat.read_reply", f"{_PROTOCOLS}.openai.chat.shapes"),
    f"{_PROVIDERS}.openai.request": (f"{_PROTOCOLS}.openai.chat.write_request",),
    f"{_PROVIDERS}.openai.tool_calls": (f"{_PROTOCOLS}.openai.chat.read_calls", f"{_PROTOCOLS}.openai.chat.shapes"),
    f"{_PROVIDERS}.options": (f"{_PROTOCOLS}.options",),
    "natterjack_chat.think_tags": (f"{_PROTOCOLS}.think_tags",),
    f"{_APIS}.anthropic": (f"{_PROTOCOLS}.anthropic.errors",),
    f"{_APIS}.anthropic.blocks": (f"{_PROTOCOLS}.anthropic.read_blocks", f"{_PROTOCOLS}.anthropic.shapes"),
    f"{_APIS}.anthropic.models": (f"{_PROTOCOLS}.anthropic.models",),
    f"{_APIS}.anthropic.reply": (f"{_PROTOCOLS}.anthropic.write_reply", f"{_PROTOCOLS}.anthropic.shapes"),
    f"{_APIS}.anthropic.request": (f"{_PROTOCOLS}.anthropic.read_request",),
    f"{_APIS}.erni.webhook_token": ("natterjack_gateway.edge.auth.webhook_token",),
    f"{_APIS}.openai": (f"{_PROTOCOLS}.openai.errors",),
    f"{_APIS}.openai.chat_messages": (f"{_PROTOCOLS}.openai.chat.read_messages", f"{_PROTOCOLS}.openai.chat.shapes"),
    f"{_APIS}.openai.chat_reply": (f"{_PROTOCOLS}.openai.chat.write_reply", f"{_PROTOCOLS}.openai.chat.shapes"),
    f"{_APIS}.openai.chat_request": (f"{_PROTOCOLS}.openai.chat.read_request", f"{_PROTOCOLS}.fields"),
    f"{_APIS}.openai.embeddings": ("natterjack_gateway.pipeline.quotes",),
    f"{_APIS}.openai.models": (f"{_PROTOCOLS}.openai.models",),
    f"{_APIS}.openai.responses": (f"{_APIS}.openai.stored_responses",),
    f"{_APIS}.openai.responses_input": (f"{_PROTOCOLS}.openai.responses.read_input",),
    f"{_APIS}.openai.responses_items": (f"{_PROTOCOLS}.openai.responses.write_items",),
    f"{_APIS}.openai.responses_reply": (f"{_PROTOCOLS}.openai.responses.write_reply",),
    f"{_APIS}.openai.responses_request": (f"{_PROTOCOLS}.openai.responses.read_request",),
    f"{_APIS}.openai.responses_seal": (
        f"{_PROTOCOLS}.openai.responses.seal",
        "natterjack_gateway.apis.openai.responses",
    ),
    "natterjack_conversion.readers.pdf_tables": (
        "natterjack_conversion.readers.pdfs.pdf_layout",
        "natterjack_conversion.readers.pdfs.pdf_words",
    ),
    "natterjack_gateway.edge.chat": (f"{_PROTOCOLS}.rendering",),
    "natterjack_gateway.edge.decoding": (f"{_PROTOCOLS}.fields",),
    "natterjack_gateway.edge.replies": (f"{_PROTOCOLS}.framing",),
    "natterjack_gateway.pipeline.answer": (f"{_PROTOCOLS}.answer",),
    "natterjack_gateway.pipeline.call_order": (f"{_PROTOCOLS}.call_order",),
    "natterjack_runtime.upstream": ("natterjack_runtime.refusals",),
}
# A folder, and the modules that moved into it from the package above it.
_GROUPED = {
    "natterjack_store.identity": "access keys login_limit logins passwords tickets users",
    "natterjack_store.spending": "accounts bookkeeping counters holds open_jobs usage",
    "natterjack_store.content": "chats conversions files messages preferences projects suggestions",
    "natterjack_store.alerting": "alert_history alert_intake alert_queue",
    "natterjack_conversion.readers.pdfs": "pdf pdf_grids pdf_tables",
    "natterjack_conversion.readers.suites": "biff office pagination sheet_dates sheets",
    "natterjack_gateway.edge.auth": "credentials guard issuers login_tokens sign_in",
    "natterjack_chat.routes": "cooldown leniency routing",
    "natterjack_chat.engines": "llama_server word_vectors",
    "natterjack_bus.resumable": "journal journal_copies journal_stream journal_writer transcript",
}
for _folder, _modules in _GROUPED.items():
    for _module in _modules.split():
        _old = f"{_folder.rpartition('.')[0]}.{_module}"
        MOVED[_old] = (f"{_folder}.{_module}", *MOVED.get(_old, ()))


def _moved_name(old: str, name: str) -> Any:
    if not name.startswith("_"):
        for new in MOVED[old]:
            if hasattr(module := importlib.import_module(new), name):
                return getattr(module, name)
    raise AttributeError(f"module {old!r} has no attribute {name!r}")


class _OldModule(Loader):
    """Stands for a module that is gone."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)


class _ShrunkModule(SourceFileLoader):
    """Loads a module that has lost some of its names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _OldModule().exec_module(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _OldModule())
        spec.loader = _ShrunkModule(name, spec.origin)
        return spec


_FINDER = _Finder()


def keep_old_names() -> None:
    """A package with a module in the table calls this in its `__init__`."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
