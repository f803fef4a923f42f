"""A way into a stack, for a plain container: unlike a service, it can publish on loopback alone."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Sequence

from agent.inputs.schema import HostPort
from agent.runtime.logs import log
from agent.runtime.process import stop_signal
from agent.runtime.web import listen_failure

_CHUNK_BYTES = 65_536


async def run_forward(host: str, servers: Sequence[HostPort]) -> None:
    """Listens on each server's TCP port, and passes connections on to it."""
    stop = stop_signal()
    with contextlib.ExitStack() as stack:
        for server in servers:
            listen = server._replace(host=host)
            try:
                listener = await asyncio.start_server(functools.partial(_splice, server), *listen)
            except OSError as error:
                raise listen_failure("forward", listen, error) from None
            stack.callback(listener.close)
        log(logging.INFO, "listening", forwards=[str(server) for server in servers])
        await stop.wait()


async def _splice(
    server: HostPort, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter
) -> None:
    with contextlib.closing(to_client), contextlib.suppress(OSError):
        from_server, to_server = await asyncio.open_connection(*server)
        with contextlib.closing(to_server):
            await asyncio.gather(_copy(from_client, to_server), _copy(from_server, to_client))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while (chunk := await reader.read(_CHUNK_BYTES)) and not writer.is_closing():
        writer.write(chunk)
        await writer.drain()
    if not writer.is_closing():
        writer.write_eof()
