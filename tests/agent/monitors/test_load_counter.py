import pytest
from prometheus_client import CollectorRegistry, Counter, generate_latest

from agent.config import LoadCounterSettings
from agent.monitors.load_counter import sum_series


def page():
    registry = CollectorRegistry()
    hits = Counter("hits", "", ["site", "code"], registry=registry)
    hits.labels("a", "200").inc(5)
    hits.labels("a", "500").inc(2)
    hits.labels('b "} 9', "200").inc(100)
    Counter("hits_total_bytes", "", registry=registry).inc(1e6)
    return generate_latest(registry).decode()


def read(text, **labels):
    settings = LoadCounterSettings(url="http://localhost/", metric="hits_total", labels=labels)
    return sum_series(text, settings)


def test_the_series_that_have_the_labels_are_summed():
    assert [read(page()), read(page(), site="a"), read(page(), site='b "} 9')] == [107, 7, 100]


@pytest.mark.parametrize("text", ["", "<html>", "hits_total NaN", "hits_total{ 5", "hits_total x"])
def test_a_page_without_the_number_is_not_zero_load(text):
    with pytest.raises(ValueError):
        read(text)
