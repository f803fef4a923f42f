import asyncio
import contextlib
import errno
import socket

from agent.runtime import accepting
from agent.runtime.accepting import Acceptor


@contextlib.contextmanager
def clients_of(listening, count):
    with contextlib.ExitStack() as stack:
        address = listening.getsockname()
        yield [stack.enter_context(socket.create_connection(address, 20)) for _ in range(count)]


async def greet(client, address):
    with client:
        client.send(address.encode())


async def test_a_turn_takes_several_of_those_who_wait_and_no_more_than_stated():
    acceptor, taken, counts = Acceptor("a test", 4), [], {0}
    listening = socket.create_server(("127.0.0.1", 0))
    with clients_of(listening, 10) as clients:
        acceptor.listen(listening, lambda client, address: taken.append(address))
        async with asyncio.timeout(20):
            while len(taken) < 10:
                await asyncio.sleep(0)
                counts.add(len(taken))
        acceptor.stop()
        assert counts == {0, 4, 8, 10}
        assert [client.recv(1) for client in clients] == [b""] * 10  # as each was refused
    assert (acceptor.serving, listening.fileno()) == (False, -1)


async def test_out_of_files_it_asks_for_room_once_and_resumes(monkeypatch, caplog):
    room = []

    class Exhausted(socket.socket):
        def accept(self):
            if not room:
                raise OSError(errno.EMFILE, "Too many open files")
            return super().accept()

    monkeypatch.setattr(accepting, "PAUSE_S", 0.01)
    acceptor = Acceptor("a test", 4, lambda: room.append(True))
    listening = Exhausted(fileno=socket.create_server(("127.0.0.1", 0)).detach())
    with clients_of(listening, 1) as (client,):
        acceptor.listen(listening, greet)
        assert await asyncio.to_thread(client.recv, 100) == b"127.0.0.1"
    acceptor.stop()
    await acceptor.wait()
    assert (room, caplog.messages) == ([True], ["a test cannot accept connections"])
