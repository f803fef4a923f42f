import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.importers.logs.join import join_logs
from anycast_emulator.scenario.importers.logs.sources import Log
from anycast_emulator.scenario.importers.matrix import matrix_csv
from anycast_emulator.scenario.loader import load_scenario


@pytest.fixture
def join(write):
    def join_texts(dns, proxy, columns=None):
        return join_logs(Log(write(dns, "dns.csv"), columns), Log(write(proxy, "proxy.csv")))

    return join_texts


def test_logs_drawn_from_a_matrix_give_it_back(join, write):
    truth = load_scenario("five-node")
    rng = np.random.default_rng(0)
    dns, proxy = ["time,qname,node"], []
    for node, row in zip(truth.names, truth.correlation, strict=True):
        for visit, reached in enumerate(rng.choice(truth.names, 2000, p=row)):
            dns.append(f"0,{node}{visit}.M.cdn.TEST.,{node.upper()}")
            proxy.append(f"{reached};https://{node}{visit}.m.cdn.test:443/pixel.gif")
    rng.shuffle(proxy)
    counts = join("\n".join(dns), "\n".join(["Pop name;URL", *proxy])).counts
    path = write(matrix_csv(counts, counts=True))
    estimate = load_scenario("five-node", [f"correlation={path}"])
    assert np.allclose(estimate.correlation, truth.correlation, atol=0.04)


def test_each_name_counts_once_and_the_rest_is_accounted_for(join):
    result = join(
        "name node\nu1 ams\nu1 ams\nu2 ams\nu2 fra\nu3 fra\nu5",
        "host,node\nu1,fra\nu1,ams\nu2,ams\nu4,ams",
    )
    assert result.counts == {"ams": {"fra": 1}}
    assert result.skipped == {
        "further requests for a name": 1,
        "names that several DNS nodes answered": 1,
        "names that were looked up and never fetched": 1,
        "requests for names that the DNS log lacks": 1,
        "rows with no name or no node": 1,
    }


def test_other_headings_can_be_named(join):
    result = join("where,id\nams,u1", "host,node\nu1,fra", columns=("ID", "where"))
    assert result.counts == {"ams": {"fra": 1}}


@pytest.mark.parametrize(
    ("dns", "message"),
    [
        ("u1.cdn.test,ams", "--dns-columns"),
        ("name,node\nu9,ams", "share no name"),
        ("name,node\nu1,=cmd()", "line 2, column B: .* is not a node's name"),
    ],
)
def test_logs_that_cannot_be_joined_are_refused(join, dns, message):
    with pytest.raises(InputError, match=message):
        join(dns, "host,node\nu1,fra")


def test_swapped_logs_are_refused(join):
    with pytest.raises(InputError, match="give the DNS log first"):
        join("url,pop\nhttp://a.test/,ams", "qname,pop\na.test,fra")
