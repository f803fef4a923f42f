"""A load tool: A and AAAA lookups from 100,000 prefixes in turn, each named in a PROXY header.

dnsperf cannot send from so many. The arguments are a loopback port and the seconds to run, and it
prints the answers and the seconds that they took.
"""

import contextlib
import socket
import struct
import sys
import time
from itertools import cycle, islice

from agent.dns.proxy_protocol import proxy_header

RESOLVERS = 100_000
_OUTSTANDING = 100
_OPT = struct.pack("!xHHIH", 41, 1232, 0x8000, 0)


def address(rank: int) -> str:
    """Every fifth resolver has IPv6."""
    if rank % 5 == 4:
        return f"2001:{rank >> 16:x}:{rank & 0xFFFF:x}::53"
    return f"{10 + (rank >> 16)}.{rank >> 8 & 255}.{rank & 255}.53"


def query(label: str, qtype: int) -> bytes:
    name = b"".join(bytes([len(part)]) + part for part in f"{label}.cdn.test".encode().split(b"."))
    return struct.pack("!6H", 1, 0, 1, 0, 0, 1) + name + struct.pack("!xHH", qtype, 1) + _OPT


LOOKUP = query("www", 1), query("www", 28)


def _main(port: int, seconds: float) -> None:
    headers = (proxy_header(address(rank)) for rank in range(RESOLVERS))
    packets = cycle([header + each for header in headers for each in LOOKUP])
    answers = 0
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 200_000))
        sock.connect(("127.0.0.1", port))
        started = time.monotonic()
        while time.monotonic() - started < seconds:
            for packet in islice(packets, _OUTSTANDING):
                sock.send(packet)
            with contextlib.suppress(BlockingIOError):  # all that were outstanding are lost
                while time.monotonic() - started < seconds:
                    answers += sock.recv(512)[7] == 1
                    sock.send(next(packets))
    print(answers, time.monotonic() - started)


if __name__ == "__main__":
    _main(int(sys.argv[1]), float(sys.argv[2]))
