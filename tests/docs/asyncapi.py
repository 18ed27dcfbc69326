"""The NATS subjects as an AsyncAPI document, with each payload's schema taken from its struct."""

import importlib
import pkgutil

import msgspec
import yaml

import natterjack_contracts
from natterjack_bus import wire
from natterjack_contracts import subjects
from natterjack_contracts.alerts import AlertBatch
from natterjack_contracts.jobs import Operation
from natterjack_contracts.settings import Stored
from natterjack_contracts.usage import UsageRecord
from natterjack_runtime import VERSION

PARAMETERS = {"kind": "A kind of worker.", "node": "One process.", "job": "A job's id."}
CHANNELS = {
    "jobs": (subjects.jobs("{kind}"), wire.JobMessage, "A work queue in memory, from clients to one worker."),
    "events": (subjects.events("{node}"), wire.Batch, "Numbered frames of many jobs, from a worker to their client."),
    "payloads": (subjects.payloads("{node}"), wire.PayloadRequest, "A worker asks for a piece of a large request."),
    "controlNode": (subjects.control("{node}"), wire.Control, "From a client to one worker."),
    "controlKind": (subjects.control_of_kind("{kind}"), wire.Cancel, "Cancels a job whose worker is not known yet."),
    "controlAll": (subjects.ALL_WORKERS, wire.Introduce, "A new client asks every worker for its models."),
    "workerBeats": (subjects.WORKER_BEATS, wire.Beat, "From each worker, every second."),
    "clientBeats": (subjects.CLIENT_BEATS, wire.Beat, "From each client that holds jobs, every second."),
    "journal": (subjects.journal("{job}"), wire.Batch, "A resumable job's frames, on a memory stream that expires."),
    "journalCopy": (subjects.journal_copy("{job}"), wire.Batch, "Its past, for when the first entries are gone."),
    "journalEcho": (
        subjects.journal_echo("{job}"),
        wire.Batch,
        "The journal's entries, republished once they are stored.",
    ),
    "storedSettings": (subjects.STORED_SETTINGS, Stored, "A worker sends its kind, and gateways reply with this JSON."),
    "settingsNode": (subjects.settings_of("{node}"), Stored, "Empty, it says to ask again. Else JSON to try out."),
    "usage": (subjects.log(subjects.USAGE), list[UsageRecord], "Starts and bills of jobs, on a file-backed stream."),
    "alerts": (subjects.log(subjects.ALERTS), AlertBatch, "Accepted webhooks, on a file-backed stream."),
}
DESCRIPTION = (
    "Made by `./just docs` from the code. A client is a gateway, or a worker that submits jobs. NATS pushes each "
    f"`{subjects.log('NAME')}` stream to its readers on `{subjects.log_delivery('NAME')}`. `x-jobs` gives what a "
    "JobMessage's payload, an event frame's data and an Ending's result hold for each operation."
)


def operations():
    modules = pkgutil.iter_modules(natterjack_contracts.__path__, "natterjack_contracts.")
    values = (value for module in modules for value in vars(importlib.import_module(module.name)).values())
    return dict(sorted({value.name: value for value in values if isinstance(value, Operation)}.items()))


def _draft_seven(schema):
    """AsyncAPI's schemas are JSON Schema draft 7, and msgspec writes 2020-12."""
    if isinstance(schema, list):
        return list(map(_draft_seven, schema))
    if not isinstance(schema, dict):
        return schema
    converted = {key: _draft_seven(value) for key, value in schema.items() if key != "discriminator"}
    if "prefixItems" in converted:
        converted["items"] = converted.pop("prefixItems")
    return converted


def asyncapi_document():
    jobs = {name: (op.requests.type, op.events.type, op.results.type) for name, op in operations().items()}
    types = [wire.Ending, wire.Opening, *(payload for _, payload, _ in CHANNELS.values())]
    types += [kind for kinds in jobs.values() for kind in kinds]
    found, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(types, found, strict=True))
    channels = {
        name: {
            "address": address,
            "description": description,
            "parameters": {key: {"description": text} for key, text in PARAMETERS.items() if f"{{{key}}}" in address},
            "messages": {name: {"payload": schemas[payload]}},
        }
        for name, (address, payload, description) in CHANNELS.items()
    }
    document = {
        "asyncapi": "3.0.0",
        "info": {"title": "Natterjack's bus", "version": VERSION, "description": DESCRIPTION},
        "defaultContentType": "application/vnd.msgpack",
        "channels": channels,
        "x-jobs": {
            name: dict(zip(("request", "event", "result"), map(schemas.get, kinds), strict=True))
            for name, kinds in jobs.items()
        },
        "components": {"schemas": dict(sorted(components.items()))},
    }
    plain = msgspec.json.decode(msgspec.json.encode(document))
    return yaml.safe_dump(_draft_seven(plain), sort_keys=False, width=120, default_flow_style=None)
