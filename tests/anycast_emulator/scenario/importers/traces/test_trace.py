import pytest

from agent.errors import InputError
from anycast_emulator.scenario.importers.traces import csv_file
from anycast_emulator.scenario.importers.traces.demand import TraceSource, read_trace

COUNTS = (600, 1200, 60000)
SAME_TIMES = {
    "iso": ("2024-03-04T23:59", "2024-03-05T00:00", "2024-03-05T00:01"),
    "zones": ("2024-03-04T23:59Z", "2024-03-05T01:00+01:00", "2024-03-04 19:01:00 -0500"),
    "day first": ("04/03/2024 23:59", "05/03/2024 00:00", "05/03/2024 00:01"),
    "month first": ("3/4/24 11:59 PM", "3/5/24 12:00 AM", "3/5/24 12:01 AM"),
    "dots": ("04.03.2024 23:59", "05.03.2024", "05.03.2024 00:01"),
    "month names": ('"Mon, Mar 4th, 2024 23:59"', "5 March 2024 0:00", "05/Mar/2024:00:01:00"),
    "compact": ("202403042359", "202403050000", "202403050001"),
    "unix": ("1709596740", "1709596800", "1709596860"),
    "unix ms": ("1709596740000", "1709596800000", "1709596860000"),
    "spreadsheet days": ("45355.99930556", "45356", "45356.00069444"),
    "clock": ("23:59", "0:00", "00:01:00"),
    "seconds": ("0", "60", "120"),
}
SAME_LAYOUTS = {
    "title, gaps, total": "Requests,\n\nminute,hits\n0,600\n,\n1,1200\n2,60000\nTotal,61800\n",
    "date and time apart": "Date;Time;Requests\n04.03.2024;23:59;600\n05.03.2024;00:00;1.200\n"
    "05.03.2024;00:01;60.000\n",
    "newest first": "t_s,rps\n120,1000\n60,20\n0,10\n",
    "other columns": ",bytes,requests,time\n0,9,600,10:00\n1,9,1200,10:01\n2,9,60000,10:02\n",
    "decimal commas": "t_s;req/s\r\n0;10,0\r\n60;20,0\r\n120;1.000,0\r\n",
    "per hour": "t_s\trequests per hour\n0\t36000\n60\t72000\n120\t3600000\n",
}


def stamped(form):
    rows = zip(SAME_TIMES[form], COUNTS, strict=True)
    return "time,requests\n" + "".join(f"{time},{count}\n" for time, count in rows)


@pytest.fixture
def read(write):
    def read_text(text, **settings):
        source = TraceSource(file=write(text, encoding="utf-16"), **settings)
        return read_trace(source, ["ams", "fra"])

    return read_text


@pytest.mark.parametrize("form", [*SAME_TIMES, *SAME_LAYOUTS])
def test_every_form_gives_the_same_trace(read, form):
    trace = read(SAME_LAYOUTS.get(form) or stamped(form))
    assert (trace.t_s, trace.duration_s, trace.total_rps) == ([0, 60, 120], 180, [10, 20, 1000])


def test_whole_spreadsheet_days_are_days(read):
    assert read("date,requests\n45355,86400\n45356,172800\n").total_rps == [1, 2]


def test_scale_changes_rates_and_speed_changes_times(read):
    trace = read(stamped("iso"), scale=0.1, speed=60)
    assert (trace.t_s, trace.duration_s, trace.total_rps) == ([0, 1, 2], 3, [1, 2, 100])


@pytest.mark.parametrize(
    ("start", "end"),
    [(30, 120), ("23:59:30", "00:01"), ("2024-03-04T23:59:30", "2024-03-05 00:01")],
)
def test_a_slice_may_start_within_a_row(read, start, end):
    trace = read(stamped("iso"), start=start, end=end)
    assert (trace.t_s, trace.duration_s, trace.total_rps) == ([0, 30], 90, [10, 20])


@pytest.mark.parametrize(("values", "rates"), [("counts", [1, 2]), ("rates", [60, 120])])
def test_columns_are_matched_to_nodes(read, values, rates):
    trace = read("t_s,FRA,ams,Total\n0,60,0,60\n60,120,0,120\n", values=values)
    assert trace.node_rps == {"fra": rates, "ams": [0, 0]}


def test_counts_may_be_cut_around_a_gap(read):
    assert read("t_s,hits\n0,1\n10,2\n50,30\n60,40\n", start=50).total_rps == [3, 4]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("t_s,ams\n0,1\n60,2", {}, "counts or rates"),
        ("t_s,ams,frq\n0,1,1\n1,2,2", {}, "column C: 'frq' is not a node; did you mean fra"),
        ("t_s,a,b\n0,1,1\n1,2,2", {}, "needs one column of total demand"),
        ("t_s,hits\n0,1\n10,2\n25,3\n35,4", {}, "line 4, column B: comes 15 s after the row"),
        ("t_s,rps\n0,1\n5,2\n5,3", {}, "line 4, column A: has the same time as line 3"),
        ("t_s,rps\n0,1\n5,-2", {}, "line 3, column B: '-2' is negative"),
        ("t,ams\n(s),(k)\n0,1\n1,2", {}, "line 2: looks like a second header"),
        ("t,rps\n1/2/2024,1\n2/2/2024,1\n3/2/2024,1", {}, "day first or month first"),
        ("t,rps\n10:00,1\n10:01,1\n10:61,1", {}, "line 4, column A: '10:61' is not a time"),
        ("t,rps\n2024-03-04 10:00,1\n10:01,1", {}, "a date in every row"),
        ("t_s,rps\n0,1", {}, "at least two rows"),
        ("t_s,rps\n0,1\n5,2", {"start": 99}, "it covers 10 s"),
        ("t_s,rps\n0,1\n5,2", {"end": "1/2/2024"}, "cannot be cut at"),
        ("t_s,rps\n0,1\n5,2", {"start": "9" * 400, "end": "10:00"}, "cannot be cut at"),
    ],
)
def test_a_doubtful_trace_is_refused_with_the_cell_and_the_cause(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_rows_are_bounded(read, monkeypatch):
    monkeypatch.setattr(csv_file, "MOST_ROWS", 50)
    with pytest.raises(InputError, match="more than 50 rows"):
        read("t_s,rps\n" + "".join(f"{second},1\n" for second in range(51)))
