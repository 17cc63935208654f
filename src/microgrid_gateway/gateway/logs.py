"""Logs on standard error: lines for a terminal, or JSON for a collector."""

import json
import logging
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

from .clock import Clock


class _Lines(logging.Formatter):
    """Stamps are on the gateway's clock and in the site's zone."""

    def __init__(self, clock: Clock, zone: ZoneInfo) -> None:
        super().__init__()
        self._clock, self._zone = clock, zone

    def now(self) -> datetime:
        return self._clock.now().astimezone(self._zone)

    def format(self, record: logging.LogRecord) -> str:
        # What a device or a client has sent must not start a line of its own, or drive the terminal.
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        level = "" if record.levelno <= logging.INFO else f"{record.levelname} "
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{self.now():%Y-%m-%d %H:%M:%S}  {level}{message}{trace}"


class _Json(_Lines):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": self.now().isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(clock: Clock, zone: ZoneInfo, *, as_json: bool, to_stdout: bool = False) -> None:
    handler = logging.StreamHandler(sys.stdout if to_stdout else sys.stderr)
    handler.setFormatter((_Json if as_json else _Lines)(clock, zone))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("microgrid_gateway").setLevel(logging.INFO)
    quieten_protocol_library()


def quieten_protocol_library() -> None:
    """asyncua logs a traceback for every lost connection; the gateway says the same once, as an alarm."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
