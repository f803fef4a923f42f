"""One node and its users, played by the second with real tokens. Other proxies hold a price."""

import random

from agent.control.controller import Controller
from agent.control.costs import Costs
from agent.control.settings import ControlSettings
from agent.control.state import ControlState

WALL = 1_800_000_000.0
TTL_S = 20


def controller(name="a", capacity_rps=1e6, rings=(), **tuning):
    settings = ControlSettings(**{"law": "primal-dual", "channel": "echo"} | tuning)
    costs = Costs(capacity_rps, 1000 / capacity_rps, 100, 0.01, rings)
    return Controller(name, costs, settings, ttl_s=TTL_S, keys=[b"k"], rng=random.Random(1), now=0)


class Crowd:
    """`resolvers` maps an address to its page views a second and the proxy where they land.

    Each asks once a TTL. The proxy `a` is the node's own, and gets ten requests for each view.
    """

    def __init__(self, resolvers, prices_ms, **tuning):
        self.resolvers, self.now = dict(resolvers), 0
        self.node = controller(**tuning)
        self.proxies = {"a": self.node} | {name: controller(name) for name in prices_ms}
        self.prices_ms = dict(prices_ms)
        self.answers = {}
        self.rng = random.Random(3)

    def play(self, seconds):
        for _ in range(seconds):
            for name, price_ms in self.prices_ms.items():
                self.proxies[name].restore(ControlState(x=1, price_ms=price_ms, demand_rps=0))
            for number, (address, (views_per_s, proxy)) in enumerate(self.resolvers.items()):
                if address not in self.answers or (self.now + number) % TTL_S == 0:
                    self.answers[address] = self.node.steer(True, address)
                if proxy == "a" and self.answers[address]:
                    self.node.arrive_many(10 * views_per_s)
                share = self.proxies[proxy].probe_share
                for _ in range(int(views_per_s * share + self.rng.random())):
                    self.echo(proxy, address, share)
            self.now += 1
            self.node.tick(self.now)

    def echo(self, proxy, address, share=None):
        wall = WALL + self.now
        label = self.proxies[proxy].issue_echo(wall, share or self.proxies[proxy].probe_share)
        self.node.receive_echo(label, wall, address)

    def explain(self, prefix):
        return self.node.explainer().resolver(prefix)
