"""Secrets that whoever needs them first makes."""

import contextlib
import os
import secrets
import tempfile
from pathlib import Path


def ensure_secret(path: Path) -> str:
    """Of many callers at once, one makes it and all get the same. Only its owner can read it."""
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            print(secrets.token_hex(32), file=draft, flush=True)
            os.fsync(draft.fileno())
            with contextlib.suppress(FileExistsError):
                path.hardlink_to(draft.name)
    return path.read_text().strip()
