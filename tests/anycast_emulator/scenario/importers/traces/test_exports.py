"""Traces as monitoring tools export them. Expected rates are worked out by hand from the inputs."""

import gzip
import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.importers import stream
from anycast_emulator.scenario.loader import load_scenario

FIELD = Path(__file__).parents[4] / "field"


def load(path, **settings):
    """The trace, and what was said of it. The scenario has ams, fra and lon."""
    told = []
    sets = [f"trace.{key}={json.dumps(str(value))}" for key, value in settings.items()]
    scenario = load_scenario(
        FIELD / "networks/base.toml", [f"trace.file={path}", *sets], tell=told.append
    )
    return scenario.trace, "\n".join(told)


def peak(trace):
    return max(trace.total_rps or np.sum(list(trace.node_rps.values()), axis=0))


def column(heading, values, step_s=60):
    heading = heading.replace('"', '""')
    rows = "".join(f"{1717423200 + step_s * at},{value}\n" for at, value in enumerate(values))
    return f'"Time","{heading}"\n{rows}'


def reply(*series):
    result = [
        {"metric": labels, "values": [[1717423200 + t_s, str(v)] for t_s, v in values.items()]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("name", "peak_rps", "said"),
    [
        ("irate.csv", 1925, "as requests a second, every 60 s"),
        ("counter.csv", 1812, "as a running total of requests"),
        ("rpm.csv", 192_500 / 60, "as requests a minute, every 300 s"),
        ("per-5-min.csv", 192_500 / 300, "as requests per 300 s"),
        ("k-req-s.csv", 192_000, "as thousands of requests a second"),
        ("grafana-labels.csv", 3775, "it states no unit"),
        ("grafana-units.csv", 3780, "for ams, fra, lon"),
        ("long.csv", 2940, "it has nothing for lon"),
        ("prom.json", 1812, "it states no unit"),
        ("grafana-null.csv", 3775, "60 s from 2024-06-03 14:01:00 (fra)"),
        ("gap.csv", 1650, "bridged a gap with the rate beside it: 60 s from 2024-06-03 14:03:00"),
    ],
)
def test_an_export_is_read_right_and_says_how(tmp_path, name, peak_rps, said, packed):
    path = FIELD / "traces" / name
    if packed:
        (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    trace, told = load(tmp_path / "packed" if packed else path)
    assert peak(trace) == pytest.approx(peak_rps)
    assert said in told
    assert f"The peak is {peak_rps:,.0f} req/s" in told


def test_fractions_are_no_counts():
    path = FIELD / "traces/legend-requests.csv"
    with pytest.raises(InputError, match=r"has fractions.*--trace-values"):
        load(path)
    assert peak(load(path, values="rates")[0]) == 1925.81


def test_empty_rows_at_the_ends_are_left_out_aloud(write):
    trace, told = load(write(column("rps", ["", 5, 7, "NaN"])))
    assert (trace.total_rps, trace.duration_s) == ([5, 7], 120)
    assert "left out 2 of its times" in told


def test_a_gap_is_never_idle():
    assert load(FIELD / "traces/grafana-null.csv")[0].node_rps["fra"] == [1200, 1200, 1100]
    assert load(FIELD / "traces/gap.csv")[0].demand_rps(200, ["ams"], [1]) == [1600]


@pytest.mark.parametrize(
    ("heading", "rps"),
    [
        ('sum by (pop) (rate(http_requests_total{path="/min", code=~"2.."}[5m]))', 6000),
        ("sum(rate(http_requests_total[$__rate_interval]))", 6000),
        ("job:http_requests_total:rate5m", 6000),
        ("sum(increase(http_requests_total[5m]))", 20),
        ("sum(increase(http_requests_total[1m40s]))", 60),
        ("sum(increase(http_requests_total[$__interval]))", 100),
        ('sum(count_over_time({job="nginx"}[10m]))', 10),
        ("job:http_requests:increase5m", 20),
        ("requestsPerMinute", 100),
        ("req/min", 100),
        ("req/m", 100),
        ("Rate(per min)", 100),
        ("requests_per_10s", 600),
        ("Hits / 5m", 20),
        ("Hourly requests", 6000 / 3600),
        ("krps", 6e6),
        ("kreq/s", 6e6),
        ("Requests (thousands)", 1e5),
        ("Requests ('000)", 1e5),
        ("M req/h", 6e9 / 3600),
        ("RequestCount", 100),
        ("Requests (1m)", 100),
        ("Total requests", 100),
        ("ams req/min", 100),
    ],
)
def test_a_heading_states_the_unit(write, heading, rps):
    assert peak(load(write(column(heading, [3000, 6000, 4000])))[0]) == pytest.approx(rps)


@pytest.mark.parametrize(
    ("cell", "rps"),
    [
        ("1.5K req/s", 1500),
        ("1.50 K req/s", 1500),
        ("2.1M req/s", 2.1e6),
        ("2.1 Mil ops/s", 2.1e6),
        ("1.2K req/m", 20),
        ("120 c/m", 2),
        ("1.2k rps", 1200),
        ('"1,200 req/s"', 1200),
    ],
)
def test_a_cell_states_the_unit(write, cell, rps):
    trace, _ = load(write(column("Requests", [cell, "null", 0])))
    assert trace.total_rps == pytest.approx([rps, 0])


@pytest.mark.parametrize(
    ("heading", "values", "message"),
    [
        ("ams", [104_400, 108_720, 99_000], "has no unit"),
        ('{pop="ams"}', [30, 31, 29], "has no unit"),
        ("sum(rate(http_requests_total[1m])) * 60", [1, 3, 2], "arithmetic"),
        ("increase(http_requests_total[$__rate_interval])", [1, 3, 2], "no stated window"),
        ("http_requests_total", [1740, 1812, 1790], "named like a counter"),
        ("requests", [98_000_000, 98_104_400, 98_213_120], "keeps rising"),
        ("requests", [*range(0, 9000, 1000), *range(500, 9000, 1000)], "keeps rising"),
        ("Requests (5m)", [1, 3, 2], "speaks of 300 s"),
        ("requests per month", [1, 3, 2], "unit of time"),
        ("Average requests", [1, 3, 2], "no stated unit"),
        ("rate(nginx_sent_bytes_total[1m])", [1, 3, 2], "number of requests"),
    ],
)
def test_a_doubtful_unit_is_a_question_that_names_the_flag(write, heading, values, message):
    path = write(column(heading, values))
    with pytest.raises(InputError, match=f"{message}.*--trace-values"):
        load(path)
    assert peak(load(path, values="rates")[0]) == max(values)


@pytest.mark.parametrize(
    ("totals", "rates", "said"),
    [
        ([6000, 12_000, 24_000, 3000, 12_000], [100, 200, 200, 150], "a reset of the counter"),
        ([6000, 12_000, "", 36_000, 42_000], [100, 200, 100], "the counter's mean rate"),
        # One server of a sum misses a scrape.
        ([9e6, 9.006e6, 4e6, 9.018e6, 9.03e6], [100, 100, 100, 200], "2 resets"),
        ([5e12, 5e12 + 6000, 5e12 + 18_000], [100, 200], "running total"),
    ],
)
def test_a_counter_survives_resets_and_gaps(write, totals, rates, said):
    trace, told = load(write(column("http_requests_total", totals)))
    assert trace.total_rps == pytest.approx(rates)
    assert said in told


def test_counts_whose_interval_changes_are_refused(write):
    times_s = [0, 300, 600, 900, 960, 1020, 1080, 1140, 1200]
    with pytest.raises(InputError, match="counts need even steps"):
        load(write("t_s,hits\n" + "".join(f"{time_s},7\n" for time_s in times_s)))


SAME_BY_NODE = {
    "long": "time,pop,rps\n0,ams,10\n0,fra,1\n60,AMS,20\n60,fra,2\n",
    "long, by node": "Series;Time;Value\nAMS;0;10 req/s\nAMS;60;20 req/s\nfra;0;1 req/s\n"
    "fra;60;2 req/s\n",
    "series to rows": 'Time,Metric,Value\n60,"rps{pop=""fra""}",2\n60,"rps{pop=""ams""}",20\n'
    '0,"rps{pop=""fra""}",1\n0,"rps{pop=""ams""}",10\n',
    "long, by status": "time,pop,status,hits\n0,ams,200,540\n0,ams,404,60\n0,fra,200,60\n"
    "60,ams,200,1200\n60,fra,200,120\n",
    "servers": "Time,ams-edge01 rps,ams-edge02 rps,fra1 rps\n0,4,6,1\n60,10,10,2\n",
    "other measures": "time,ams rps,ams error rate,fra rps\n0,10,9,1\n60,20,9,2\n",
    "counters that come and go": reply(
        ({"__name__": "req_total", "instance": "a.ams.cdn.test:9113"}, {0: 50, 60: 650}),
        ({"__name__": "req_total", "instance": "b.ams.cdn.test:9113"}, {60: 0, 120: 1200}),
        ({"__name__": "req_total", "instance": "a.fra.cdn.test:9113"}, {0: 5, 60: 65, 120: 185}),
    ),
}


@pytest.mark.parametrize("form", SAME_BY_NODE)
def test_every_layout_gives_the_same_demand(write, form):
    trace, told = load(write(SAME_BY_NODE[form]))
    assert (trace.t_s, trace.node_rps) == ([0, 60], {"ams": [10, 20], "fra": [1, 2]})
    assert "bridged" not in told


def test_nodes_that_report_at_different_seconds_keep_their_interval(write):
    rows = "".join(f"{60 * at},ams,600\n{60 * at + 7},fra,60\n" for at in range(4))
    trace, told = load(write("time,pop,requests\n" + rows))
    assert trace.node_rps == {"ams": [10] * 4, "fra": [1] * 4}
    assert "every 60 s" in told


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (column("rps", ["3 MB/s", "4 MB/s"]), "line 2, column B: '3 MB/s' is not a number of req"),
        (column("rps", ["3 req/s", "4 req/m"]), "line 3, column B: .* another unit of time"),
        ("time,pop,rps\n0,ams,1\n0,frq,1\n", "line 3, column B: 'frq' is not a node; did you mean"),
        ("time,ams,fra\n0,1,\n1,2,\n", "'fra' has no values"),
        (reply(({"from": "ams", "to": "fra"}, {0: 1, 60: 1})), "names both ams and fra"),
        (reply(({"pop": "ams", "le": "0.1"}, {0: 1, 60: 1})), "histogram"),
        (reply(({"pop": "ams"}, {0: 1, 60: -1})), "series 1, sample 2"),
        (reply(({"pop": "ams"}, {})), "JSON of another kind"),
        (reply(), "holds no series"),
        ('{"data": {"result": [{"metric": {}, "value": [1, "1"]}]}}', "one instant"),
        ('{"status": "error", "error": "bad step"}', "bad step"),
        ('{"a": 1}', "JSON of another kind"),
        ('{"a": ' + "[" * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_no_trace_of_requests_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write(text))


@pytest.mark.parametrize(
    ("packed", "message"),
    [
        (gzip.compress(b" " * 30_000_000), "limit"),
        (gzip.compress(b'{"a":\n' + b" " * 30_000_000), "over 200 times its size"),
        (gzip.compress(column("rps", range(999)).encode())[:-99], "cut short"),
    ],
    ids=["one line", "bomb", "cut"],
)
def test_a_bad_gzip_is_refused(tmp_path, packed, message):
    (tmp_path / "t.gz").write_bytes(packed)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "t.gz")


def test_a_pipe_is_read_and_one_without_a_writer_is_refused(tmp_path, monkeypatch):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    packed = gzip.compress(column("rps", [1, 2]).encode())
    writer = threading.Thread(target=pipe.write_bytes, args=[packed])
    writer.start()
    assert load(pipe)[0].total_rps == [1, 2]
    writer.join()
    monkeypatch.setattr(stream, "WRITER_WAIT_S", 0.01)
    with pytest.raises(InputError, match="nothing was written"):
        load(pipe)
