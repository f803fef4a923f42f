import asyncio
import socket

import dns.message
import dns.rrset
import uvloop

from agent.inputs.schema import HostPort
from anycast_emulator.clients.resolver import Resolver


def test_a_server_that_was_away_is_heard_again():
    async def ask_across_an_outage():
        with socket.socket(type=socket.SOCK_DGRAM) as server:
            server.bind(("127.0.0.1", 0))
            address = HostPort(*server.getsockname())
        async with Resolver(address) as resolver:
            asking = asyncio.create_task(resolver.ask(0, "www.cdn.test"))
            await asyncio.sleep(0.1)  # the first try meets a closed port
            with socket.socket(type=socket.SOCK_DGRAM) as server:
                server.bind(address)
                server.settimeout(10)
                query, client = await asyncio.to_thread(server.recvfrom, 512)
                reply = dns.message.make_response(dns.message.from_wire(query))
                reply.answer.append(dns.rrset.from_text("www.cdn.test.", 7, "IN", "A", "192.0.2.1"))
                server.sendto(reply.to_wire(), client)
            return await asking

    answer = uvloop.run(ask_across_an_outage())
    assert (answer.values, answer.ttl_s) == (("192.0.2.1",), 7)
