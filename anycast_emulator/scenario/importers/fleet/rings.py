"""The inner rings that running nodes report, as a scenario's [[rings]]."""

from collections.abc import Mapping, Sequence
from typing import Any

from anycast_emulator.scenario.importers.fleet.rows import inside, mean_row, whole
from anycast_emulator.scenario.importers.fleet.sites import Site
from anycast_emulator.wording import listed


def gathered_rings(
    sites: Sequence[Site], names: Mapping[str, str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rings from the outside in, and the doubts about them."""
    told = [ring for site in sites for reading in site.readings for ring in reading.rings]
    extras_ms = {ring.name: ring.extra_ms for ring in told}
    rings, doubts = [], []
    for name in sorted(extras_ms, key=extras_ms.__getitem__):
        heard = {site.name: site.ring_row(name) for site in sites}
        rows = {site: inside(row, names) for site, row in heard.items()}
        if absent := sorted({proxy for row in heard.values() for proxy in row} - names.keys()):
            doubts.append(
                f"{listed(absent)}: not given, though in the ring {name}; the scenario lacks that "
                "capacity, so give the nodes of the inner rings too"
            )
        usual = mean_row((site.demand_rps + 1e-9, rows[site.name]) for site in sites)
        if not usual:
            doubts.append(f"the ring {name} is left out: no echo came from a node that was given")
            continue
        if deaf := [site.name for site in sites if site.row and not rows[site.name]]:
            doubts.append(
                f"{listed(deaf)}: no echo from the ring {name}, so users are taken to land there "
                "as the others' do"
            )
        correlation = {site: whole(row or usual) for site, row in rows.items()}
        rings.append({"name": name, "extra_ms": extras_ms[name], "correlation": correlation})
    return rings, doubts


def only_in_rings(sites: Sequence[Site], names: Mapping[str, str]) -> set[str]:
    """The sites where users land in an inner ring, and that have no part in the edge."""
    rings = [ring for site in sites for reading in site.readings for ring in reading.rings]
    inner = {name for ring in rings for name in inside(ring.learned_row, names)}
    edge = {name for site in sites if site.row for name in (site.name, *inside(site.row, names))}
    return inner - edge
