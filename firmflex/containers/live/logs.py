"""Logs as one JSON object a line."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

_LOGIN_IN_URL = re.compile(r"(?<=://)([^\s:/@]*):[^\s/]*@")
_HIDDEN = "***"


class JsonFormatter(logging.Formatter):
    """A record's `extra={"fields": {...}}` become keys. No text shows a secret, or a password in a URL."""

    def __init__(self, role: str, secrets: Iterable[str]) -> None:
        super().__init__()
        self.context: Callable[[], dict[str, object]] = dict
        self._role, self.secrets = role, set(secrets)

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "role": self._role,
            **self.context(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        for key in ("message", "traceback"):
            if key in entry:
                entry[key] = self._hidden(entry[key])
        return json.dumps(entry, default=str)

    def _hidden(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, _HIDDEN)
        return _LOGIN_IN_URL.sub(rf"\1:{_HIDDEN}@", text)


def iso(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


@contextmanager
def json_logs(role: str, level: str) -> Iterator[JsonFormatter]:
    """Libraries get to say warnings only, since their chatter may quote a device's traffic."""
    handler, root, own = logging.StreamHandler(sys.stderr), logging.getLogger(), logging.getLogger("firmflex")
    handler.setFormatter(formatter := JsonFormatter(role, ()))
    handler.setLevel(level.upper())
    # Some libraries set a level of their own, which the root's does not override.
    handler.addFilter(
        lambda record: record.levelno >= logging.WARNING or logging.Filter(own.name).filter(record)
    )
    before = own.level
    root.addHandler(handler)
    own.setLevel(level.upper())
    logging.captureWarnings(True)
    try:
        yield formatter
    finally:
        logging.captureWarnings(False)
        own.setLevel(before)
        root.removeHandler(handler)
