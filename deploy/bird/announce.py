#!/usr/bin/env python3
"""Has BIRD announce the anycast prefixes while a node's /readyz passes.

One failed check withdraws them, and three good ones in a row announce them. BIRD is told after
every check, so it may restart at any time. This file needs only Python's standard library.
"""

import argparse
import signal
import socket
import sys
import time
import urllib.request
from http.client import HTTPException

PROTOCOL = "anycast"
INTERVAL_S = 0.5
TIMEOUT_S = 2.0
RISE = 3
_DONE = ("0008", "0009", "0010", "0011")  # disabled or enabled, now or already


def readiness_fault(url: str) -> str | None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(url, timeout=TIMEOUT_S):
            return None
    except (OSError, HTTPException) as error:
        return f"{url}: {error}"


def tell_bird(path: str, announce: bool) -> str | None:
    """Why BIRD did not obey, if it did not."""
    try:
        with socket.socket(socket.AF_UNIX) as bird, bird.makefile() as replies:
            bird.settimeout(TIMEOUT_S)
            bird.connect(path)
            replies.readline()  # its greeting
            bird.sendall(f"{'enable' if announce else 'disable'} {PROTOCOL}\n".encode())
            reply = replies.readline().strip()
    except OSError as error:
        return f"cannot reach BIRD at {path}: {error}"
    return None if reply.startswith(_DONE) else f"BIRD has no usable protocol {PROTOCOL}: {reply}"


def follow(urls: list[str], path: str) -> None:
    passes, said = 0, ""
    while True:
        fault = next(filter(None, map(readiness_fault, urls)), None)
        passes = 0 if fault else passes + 1
        # Until there is a verdict either way, BIRD keeps what it has.
        if fault or passes >= RISE:
            state = tell_bird(path, not fault) or (f"withdrawn: {fault}" if fault else "announced")
            if state != said:
                print(said := state, file=sys.stderr)
        time.sleep(INTERVAL_S)


def http_url(text: str) -> str:
    if not text.startswith(("http://", "https://")):
        raise argparse.ArgumentTypeError("write a URL, such as http://127.0.0.1:19090/readyz")
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "urls",
        metavar="URL",
        nargs="*",
        type=http_url,
        default=["http://127.0.0.1:19090/readyz"],
        help="checks that must all pass (default: %(default)s)",
    )
    parser.add_argument("--socket", default="/run/bird/bird.ctl", help="default: %(default)s")
    arguments = parser.parse_args()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())
    try:
        follow(arguments.urls, arguments.socket)
    finally:
        tell_bird(arguments.socket, announce=False)


if __name__ == "__main__":
    main()
