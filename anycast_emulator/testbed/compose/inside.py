"""What a container is given: its settings, and its secrets."""

import os
from itertools import count, takewhile
from pathlib import Path

from pydantic import SecretStr

from anycast_emulator.testbed.compose.layout import SETTINGS_FILE, TOKEN_FILE, settings_variable
from anycast_emulator.testbed.compose.secret_files import ensure_secret


def settings_file() -> Path:
    """Swarm mounts this file. Compose passes its text in variables."""
    path = Path(SETTINGS_FILE)
    variables = takewhile(os.environ.__contains__, map(settings_variable, count(1)))
    if text := "".join(os.environ[variable] for variable in variables):
        path.write_text(text, encoding="utf-8")
    return path


def admin_token() -> SecretStr:
    return SecretStr(ensure_secret(Path(TOKEN_FILE)))
