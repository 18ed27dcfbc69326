"""Every NATS subject and stream name. A node is one process."""

USAGE = "usage"
ALERTS = "alerts"

WORKER_BEATS = "presence.workers"
CLIENT_BEATS = "presence.clients"
ALL_WORKERS = "control.all"
STORED_SETTINGS = "settings.stored"
JOURNAL_STREAM = "JOURNAL"
SHELF_STREAM = "SHELF"


def jobs(kind: str) -> str:
    return f"jobs.{kind}"


def queue_stream(kind: str) -> str:
    return f"JOBS_{kind.upper()}"


def events(node: str) -> str:
    return f"events.{node}"


def payloads(node: str) -> str:
    return f"payloads.{node}"


def control(node: str) -> str:
    return f"control.node.{node}"


def control_of_kind(kind: str) -> str:
    return f"control.kind.{kind}"


def settings_of(node: str) -> str:
    return f"settings.node.{node}"


def journal(job_id: str) -> str:
    return f"journal.{job_id}"


def journal_copy(job_id: str) -> str:
    return f"journal.{job_id}-copy"


def journal_echo(job_id: str) -> str:
    return f"echo.{job_id}"


def shelf(place: str) -> str:
    return f"shelf.{place}"


def log(name: str) -> str:
    return f"log.{name}"


def log_delivery(name: str) -> str:
    return f"deliver.{name}"


def log_stream(name: str) -> str:
    return f"LOG_{name.upper()}"
