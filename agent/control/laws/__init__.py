"""The control laws, by name. A new law is one file and one row here."""

from agent.control.laws.base import Law
from agent.control.laws.dual import Dual
from agent.control.laws.fixed import Fixed
from agent.control.laws.greedy import Greedy
from agent.control.laws.primal_dual import PrimalDual

LAWS: dict[str, type[Law]] = {
    "dual": Dual,
    "greedy": Greedy,
    "primal-dual": PrimalDual,
    "fixed": Fixed,
}
