#!/opt/fastcontrol/bin/python -IS
"""The image's health check: healthcheck dns://HOST:PORT/NAME http://HOST:PORT/PATH ...

A name must have an address, and a path a 2xx status. It runs every few seconds in every container,
so it imports nearly nothing.
"""

import os
import socket
import sys

TIMEOUT_S = 5.0


def dns_fault(host: str, port: int, name: str) -> str | None:
    query_id = os.urandom(2)
    labels = b"".join(bytes([len(label)]) + label for label in name.encode().split(b"."))
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.settimeout(TIMEOUT_S)
        server.connect((host, port))
        server.send(query_id + b"\0\0\0\1\0\0\0\0\0\0" + labels + b"\0\0\1\0\1")
        reply = server.recv(512)
    if len(reply) < 12 or reply[:2] != query_id:
        return "not a reply to the query"
    rcode, answers = reply[3] & 15, int.from_bytes(reply[6:8])
    return f"rcode {rcode}, {answers} answers" if rcode or not answers else None


def http_fault(host: str, port: int, path: str) -> str | None:
    with socket.socket() as server:
        server.settimeout(TIMEOUT_S)
        server.connect((host, port))
        server.sendall(f"GET /{path} HTTP/1.0\r\nHost: localhost:{port}\r\n\r\n".encode())
        status = server.makefile("rb").read(65536).partition(b"\r\n")[0].decode("latin-1")
    return None if status.partition(" ")[2].startswith("2") else status or "no reply"


def main(urls: list[str]) -> str | None:
    for url in urls:
        scheme, _, address, rest = url.split("/", 3)
        host, port = address.split(":")
        try:
            fault = {"dns:": dns_fault, "http:": http_fault}[scheme](host, int(port), rest)
        except OSError as error:
            fault = str(error)
        if fault:
            return f"{url}: {fault}"
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
