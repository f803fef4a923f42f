"""R, the requests that one page view brings, which turns a rate of views into demand.

No node sees both ends. Node i knows the views E_i that it sent to the edge and their row C_i, and
proxy j knows its load, S_j = R·Σ_i E_i·C_ij. So the matrix of C_ij·R·E_j/S_j has the eigenvalue 1
when R is right, whatever the network. The nodes find it by power iteration: an echo carries its
node's estimate of R and a balance z_j·R·E_j/S_j, and z_i is the mean balance over the row. If z
grows, R is too high.

Lost echoes and pages without the beacon raise R by as much as they lower the views, so demand
stays right. R is taken to be the same everywhere.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from agent.control.meters.row import MOST_PEERS

MEMORY_S = 30.0
LAGGING, LAG_S = 0.6, 90.0
"""Load is taken to follow this share of the views this much later. It matters only as x moves."""
LEAK = 0.01
"""Of z's logarithm in each round, so that it stays in range."""
SETTLING, AGREEING = 0.15, 0.3
"""The share of z's growth, and of the gap to other nodes' estimates, that moves R in a round."""
SMOOTHING_S = 120.0
OPENING_S = 4.0
"""Until then a node goes by its own proxy alone."""
USUAL_MEMORY_S = 900.0
HEARD_FOR_S = 120.0
LARGEST_BALANCE, LARGEST_SIZE = 4.0, math.log(10_000)
"""Both are logarithms."""


@dataclass(slots=True)
class _Peer:
    balance: float = 0.0
    size: float = 0.0
    notes: float = 0.0
    quiet_s: float = 0.0


class ViewSize:
    def __init__(self) -> None:
        self.requests_per_view = 1.0
        self.size = 0.0
        """The logarithm of R as the iteration has it, before it is smoothed."""
        self.balance = 0.0
        """Also a logarithm."""
        self._z = 0.0
        self._peers: dict[str, _Peer] = {}
        self._edge_views: dict[str, float] = {}
        self._load_rps = self._views_per_s = self._lagging_per_s = self._usual_per_s = 0.0
        self._age_s = 0.0
        self._known = False

    def restore(self, requests_per_view: float) -> None:
        self.requests_per_view, self._known = requests_per_view, True
        self.size = math.log(requests_per_view)

    def hear(self, node: str, balance: float, size: float) -> None:
        peer = self._peers.get(node)
        if peer is None:
            if len(self._peers) >= MOST_PEERS:
                return
            peer = self._peers[node] = _Peer()
        # The figures are coarse, but rounded at random, so a mean of a few is finer.
        peer.notes, peer.quiet_s = peer.notes + 1, 0.0
        pull = 1 / peer.notes if peer.notes < 4 else 0.25
        peer.balance += pull * (balance - peer.balance)
        peer.size += pull * (size - peer.size)

    def end_round(
        self, elapsed_s: float, arrivals: float, edge_views: Mapping[str, float], reach: float
    ) -> None:
        """`edge_views` is by proxy. `reach` is the views that land here over this node's own."""
        self._average(elapsed_s, arrivals, edge_views)
        views_per_s = LAGGING * self._lagging_per_s + (1 - LAGGING) * self._views_per_s
        opening = self._age_s < OPENING_S and not self._known
        if opening or not self._peers:  # Suppose that other nodes' users are steered as ours are.
            views_per_s *= reach if opening else max(1.0, reach)
        local_size = math.log((self._load_rps + 1e-9) / (views_per_s + 1e-9))
        # Once the edge is being emptied, old visits bring load and no views, so R is held.
        steady = self._views_per_s > 0.4 * self._usual_per_s and self._load_rps > 0
        if opening:
            self.size = local_size if steady else 0.0
        else:
            self._iterate(steady)
        self.size = min(max(self.size, 0.0), LARGEST_SIZE)
        if steady:
            smoothing_s = SMOOTHING_S if self._known else min(SMOOTHING_S, self._age_s / 6)
            pull = min(1.0, elapsed_s / smoothing_s)
            self.requests_per_view += pull * (math.exp(self.size) - self.requests_per_view)
        balance = self._z + self.size - local_size
        self.balance = min(max(balance, -LARGEST_BALANCE), LARGEST_BALANCE)

    def _average(self, elapsed_s: float, arrivals: float, edge_views: Mapping[str, float]) -> None:
        self._age_s += elapsed_s
        pull = min(1.0, elapsed_s / min(self._age_s, MEMORY_S))
        self._load_rps += pull * (arrivals / elapsed_s - self._load_rps)
        self._views_per_s += pull * (sum(edge_views.values()) / elapsed_s - self._views_per_s)
        young = self._age_s < OPENING_S
        lag = 1.0 if young else min(1.0, elapsed_s / LAG_S)
        self._lagging_per_s += lag * (self._views_per_s - self._lagging_per_s)
        usual_per_s = 0.0 if young else self._usual_per_s * math.exp(-elapsed_s / USUAL_MEMORY_S)
        self._usual_per_s = max(usual_per_s, self._views_per_s)
        self._edge_views = {
            name: views
            for name in self._edge_views | dict(edge_views)
            if (views := (1 - pull) * self._edge_views.get(name, 0) + edge_views.get(name, 0))
            > 1e-3
        }
        for name, peer in list(self._peers.items()):
            peer.quiet_s += elapsed_s
            if peer.quiet_s > HEARD_FOR_S:
                del self._peers[name]

    def _iterate(self, steady: bool) -> None:
        peers = self._peers
        weighted = sum(
            views * math.exp(peers[name].balance if name in peers else self.balance)
            for name, views in self._edge_views.items()
        )
        z = math.log(weighted / sum(self._edge_views.values())) if weighted else 0.0
        growth, self._z = z - self._z, (1 - LEAK) * z
        if sizes := [peer.size for peer in peers.values() if peer.size]:
            agreed = (self.size + sum(sizes)) / (1 + len(sizes))
            self.size += AGREEING * (agreed - self.size)
        if steady:
            self.size -= SETTLING * growth
