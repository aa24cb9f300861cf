"""The service's log: one line an event, on standard error."""

import logging
import math
import sys
import threading
from datetime import UTC, datetime
from typing import Any

import orjson

from wavegrid.model.config.service import LogSettings
from wavegrid.model.text import printable

_logger = logging.getLogger("wavegrid")
_CLIENT_REPEATS_AFTER_S = 30.0


def info(event: str, message: str, **fields: Any) -> None:
    _logger.info("%s", message, extra={"event": event, "fields": fields})


def warning(event: str, message: str, **fields: Any) -> None:
    _logger.warning("%s", message, extra={"event": event, "fields": fields})


def failure(event: str, message: str, **fields: Any) -> None:
    """Logs an error with the exception that is being handled."""
    _logger.exception("%s", message, extra={"event": event, "fields": fields})


def start_logging(settings: LogSettings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_LineFormatter(as_json=settings.format == "json"))
    handler.addFilter(_RepeatFilter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    threading.excepthook = _thread_died
    _logger.setLevel(settings.level.upper())
    # Below this level the client prints whole requests, with passwords and vehicle ids in them.
    logging.getLogger("kafka").setLevel(max(logging.WARNING, _logger.level))


def _thread_died(death: Any) -> None:
    extra = {"event": "thread_died", "fields": {"thread": death.thread and death.thread.name}}
    _logger.error("a background thread died", exc_info=death.exc_value, extra=extra)


class _LineFormatter(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        level, message = record.levelname.lower(), record.getMessage()
        if not self._as_json:
            pairs = "".join(f" {name}={value}" for name, value in fields.items())
            return f"{time} {level} {printable(message + pairs, 10_000)}"
        line = {
            "time": time,
            "level": level,
            "event": getattr(record, "event", record.name),
            "message": message.encode("utf-8", "replace").decode(),
            "pid": record.process,
        }
        return orjson.dumps(line | fields, default=str).decode()


class _RepeatFilter(logging.Filter):
    """Drops repeats of the Kafka client's messages, which flood the log while a broker is down."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_s: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.name.startswith("kafka"):
            return True
        place = (record.name, record.lineno)
        if record.created - self._logged_s.get(place, -math.inf) < _CLIENT_REPEATS_AFTER_S:
            return False
        self._logged_s[place] = record.created
        return True
