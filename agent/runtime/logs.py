"""Logs as JSON lines on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

logger = logging.getLogger("fastcontrol")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(level: str = "info") -> None:
    """Libraries may log warnings and worse; `level` is for our own lines."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logger.setLevel(level.upper())


def log(level: int, event: str, **fields: Any) -> None:
    logger.log(level, event, extra={"fields": fields})
