"""A short seeded run of the fuzzer, and proof that it notices faults."""

import pytest

from tests.fuzz.campaign import Campaign
from tests.fuzz.targets import TARGETS


def run(name):
    campaign = Campaign(TARGETS[name], seed=1)
    while campaign.inputs < 1000 and not campaign.failure:
        campaign.step()
    return campaign


@pytest.mark.parametrize(
    ("name", "reached"),
    [
        ("DNS queries", ["NOERROR", "NXDOMAIN", "FORMERR", "REFUSED", "NOTIMP"]),
        ("tickets", ["accepted", "forged", "replayed"]),
        ("echoes", ["accepted", "forged", "replayed"]),
    ],
)
def test_no_input_causes_a_fault(name, reached):
    campaign = run(name)
    assert campaign.failure is None
    assert all(campaign.target.outcomes[outcome] for outcome in reached)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("DNS queries", "agent.dns.fast_path.read_options"),
        ("echoes", "hmac.compare_digest"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, name, check):
    monkeypatch.setattr(check, lambda *_: (b"", False))
    assert run(name).failure
