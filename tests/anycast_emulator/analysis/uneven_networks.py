"""Synthetic networks whose nodes differ in size as real ones do, for tests of laws and advice."""

import numpy as np

from anycast_emulator.scenario.model import Scenario

SMALLEST_RPS, LARGEST_RPS = 20, 3e6


def uneven_network(seed, most_nodes=60, *, two_way=False):
    """1 to `most_nodes` nodes, with capacities up to a thousandfold apart.

    A node's neighbors are drawn with no regard to size, so large nodes leak onto tiny ones. In
    half of the networks all nodes share one k, and in the rest each has its own. With
    `two_way`, a node's neighbors also send users to it, as the `fastcontrol` channel needs.
    """
    rng = np.random.default_rng(seed)

    def log_uniform(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    count = min(most_nodes, int(log_uniform(1.4, 1.2 * most_nodes)))
    spread = rng.choice([3, 30, 1000, 1000])
    ranks = rng.permutation([0, 1, *rng.random(count)][:count])
    capacity = log_uniform(SMALLEST_RPS, LARGEST_RPS / spread) * spread**ranks
    demand = capacity * log_uniform(0.5, 2) * rng.uniform(0.5, 1.5, count)
    sized_for = demand if rng.random() < 0.5 else demand.max()
    congestion = log_uniform(5, 100, np.shape(sized_for)) / sized_for * np.ones(count)
    correlation = np.eye(count)
    for i in range(count if count > 1 else 0):
        others = rng.permutation(np.delete(np.arange(count), i))[: rng.integers(1, 6)]
        correlation[i, i] = rng.uniform(0.3, 0.98)
        correlation[i, others] = (1 - correlation[i, i]) * rng.dirichlet(np.ones(len(others)))
    if two_way:
        correlation += 0.05 * ((correlation == 0) & (correlation.T > 0))
        correlation /= correlation.sum(axis=1, keepdims=True)
    rtt = rng.uniform(20, 150, count)
    return _network(f"uneven-{seed}", correlation, demand, capacity, rtt, congestion)


def tiny_node():
    """Two large nodes each leak a twentieth of their users onto one a thousandth of their size."""
    correlation = [[0.8, 0.15, 0.05], [0.3, 0.65, 0.05], [0.1, 0.25, 0.65]]
    return _network("tiny-node", correlation, [8e4, 6e4, 50], [1e5, 1e5, 100], [60, 70, 75], 6e-4)


def thin_leak(share):
    """A busy node leaks `share` of its users onto one a thousandth of its size."""
    correlation = [[1 - share, share], [0.3, 0.7]]
    return _network(f"leak-{share}", correlation, [1.3e5, 80], [1e5, 100], [60, 70], 4e-4)


def unlike_congestion(ratio):
    """The paper's two nodes, with the k of the one that fills the other `ratio` times lower."""
    correlation = [[0.1, 0.9], [0.5, 0.5]]
    return _network(f"k-{ratio}", correlation, 200, 140, 60, [2.5 / ratio, 2.5])


def _network(name, correlation, *columns):
    keys = ("demand_rps", "capacity_rps", "datacenter_rtt_ms", "congestion_ms_per_rps")
    rows = np.column_stack([np.ones(len(correlation)) * column for column in columns]).tolist()
    nodes = [{"name": f"n{i}"} | dict(zip(keys, row, strict=True)) for i, row in enumerate(rows)]
    return Scenario(name=name, correlation=np.asarray(correlation).tolist(), nodes=nodes)
