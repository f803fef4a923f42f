"""Does each turn's work in three runs: every read, then every parse, then every write.

A system call leaves the processor's caches and branch predictors cold. The interpreter takes about
half as long over a request when no such call comes between it and the next.
"""

import asyncio

from aiohttp.base_protocol import BaseProtocol

from agent.logs import logger


class Batch:
    """What the connections have put off until the loop has read every socket that is ready."""

    def __init__(self) -> None:
        self.readers: list[BatchedProtocol] = []
        self.writers: list[BatchedProtocol] = []
        self.due = False

    def run(self) -> None:
        readers, self.readers = self.readers, []
        for protocol in readers:
            protocol.catch_up()
        writers, self.writers, self.due = self.writers, [], False
        for protocol in writers:
            protocol.flush()


class BatchedProtocol(BaseProtocol):
    """A connection that takes part in the batch, with the flow control of aiohttp's parsers."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(asyncio.get_running_loop())
        self._batch = batch
        self._unparsed = self._unsent = b""
        self._awaits_head = False
        """While it is set, a read is put off. Bodies are not, so that they can push back."""

    def parse(self, data: bytes) -> None:
        raise NotImplementedError

    def abort(self) -> None:
        """Close at once, and drop whatever has not been sent."""
        if self.transport:
            self.transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._awaits_head and data and not self._unparsed:
            self._unparsed = data
            self._join(self._batch.readers)
        else:
            data, self._unparsed = self._unparsed + data, b""
            self.parse(data)

    def eof_received(self) -> None:
        self.catch_up()
        self.flush()

    def catch_up(self) -> None:
        data, self._unparsed = self._unparsed, b""
        try:
            if data:
                self.parse(data)
        except Exception:  # the others in the batch must go on
            logger.exception("a connection failed")
            self.abort()

    def write_soon(self, data: bytes) -> None:
        """Whoever then writes to the transport or closes it must `flush` first."""
        if not self._unsent:
            self._join(self._batch.writers)
        self._unsent += data

    def flush(self) -> None:
        data, self._unsent = self._unsent, b""
        if data and self.transport and not self.transport.is_closing():
            self.transport.write(data)

    def _join(self, run: list["BatchedProtocol"]) -> None:
        run.append(self)
        if not self._batch.due:
            self._batch.due = True
            self._loop.call_soon(self._batch.run)
