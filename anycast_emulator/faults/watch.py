"""Reads every node's counters and route once a second."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

import numpy as np

from agent.admin.status import Status
from anycast_emulator.faults.rig import Rig
from anycast_emulator.scenario.problem import Array
from anycast_emulator.testbed.remote import read_statuses

ROUND_S = 1.0


@dataclass(frozen=True)
class Round:
    """An entry per node. NaN stands for a node that did not answer."""

    t_s: float
    load_rps: Array
    x: Array
    """It has a row for each ring, the edge first."""
    routed: Sequence[bool]


async def watch(rig: Rig) -> AsyncIterator[tuple[Round, list[Status | None]]]:
    """Times count from the call. A load is the rise of the proxy's counter since its last reply."""
    began, nodes = time.monotonic(), len(rig.admin_urls)
    counted, counted_at_s = np.full(nodes, np.nan), np.full(nodes, np.nan)
    while True:
        t_s = time.monotonic() - began
        statuses, routed = await asyncio.gather(
            read_statuses(rig.session, rig.admin_urls, ROUND_S), rig.routed()
        )
        count = np.array([each.totals.requests if each else np.nan for each in statuses])
        x = np.full((1 + len(rig.scenario.rings), nodes), np.nan)
        for node, each in enumerate(statuses):
            if each:
                x[:, node] = [each.x, *(ring.x for ring in each.rings)]
        restarted, answered = count < counted, ~np.isnan(count)
        load_rps = np.where(restarted, count, count - counted) / (t_s - counted_at_s)
        counted[answered], counted_at_s[answered] = count[answered], t_s
        yield Round(t_s, load_rps, x, routed), statuses
        await asyncio.sleep(began + t_s + ROUND_S - time.monotonic())
