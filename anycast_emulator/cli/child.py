"""`fastcontrol` as a testbed's child, which ends when its standard input does.

That is how it learns that its parent has gone, even if the parent was killed outright.
"""

import os
import signal
import threading
import time

from anycast_emulator.cli.main import main

_PATIENCE_S = 5.0


def _follow_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_PATIENCE_S)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_follow_parent, daemon=True).start()
    main()
