"""The matrix that running nodes have learned."""

from collections.abc import Sequence

from agent.control.channels.echo import wire_name
from agent.errors import UserError
from anycast_emulator.testbed.remote import new_session, parse_address, read_statuses
from anycast_emulator.wording import listed

_TIMEOUT_S = 10.0


async def gather_rows(admins: Sequence[str]) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Each node's row by name, and warnings about what had to be assumed."""
    async with new_session() as session:
        urls = [f"http://{parse_address(admin)}" for admin in admins]
        replies = await read_statuses(session, urls, _TIMEOUT_S)
    if silent := [admin for admin, reply in zip(admins, replies, strict=True) if reply is None]:
        raise UserError(f"no node answers at {listed(silent)}; give the addresses of admin.listen")
    learned = {status.name: status.learned_row for status in replies if status}
    if not any(learned.values()):
        raise UserError('no node has learned a row; that takes channel = "echo" and some traffic')
    names = {wire_name(name): name for name in learned}
    rows = {
        name: {names.get(proxy, proxy): share for proxy, share in row.items()}
        for name, row in learned.items()
    }
    heard_of = {proxy for row in rows.values() for proxy in row}
    unknown = sorted((heard_of | rows.keys()) - {name for name, row in rows.items() if row})
    note = f"no row was learned for {listed(unknown)}; their users are taken to stay at home"
    return rows | {name: {name: 1.0} for name in unknown}, [note] if unknown else []
