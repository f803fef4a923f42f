"""Draws headline.svg from the first table of results-web.md. Needs Chromium.

python docs/images/headline.py
"""

import re
import tempfile
from pathlib import Path

import plotly.graph_objects as go
from export import export

BARS = {
    "Greedy at 0.85": (6, "#d1894b"),
    "Optimum by node (the paper's)": (7, "#b4bcc8"),
    "fastcontrol": (9, "#1f6fd0"),
    "Optimum by resolver": (8, "#4a5565"),
}

page = Path(__file__).parents[1].joinpath("results-web.md").read_text(encoding="utf-8")
table = page[page.index("| World |") :].partition("\n\n")[0]
rows = [re.split(r" *\| *", line.replace("`", "").strip("| ")) for line in table.splitlines()[2:]]
figure = go.Figure(
    [
        go.Bar(name=name, x=[r[0] for r in rows], y=[float(r[i]) for r in rows], marker_color=color)
        for name, (i, color) in BARS.items()
    ]
)
figure.update_layout(
    template="simple_white",
    margin={"l": 60, "r": 10, "t": 40, "b": 50},
    legend={"orientation": "h", "y": 1.12},
    xaxis={"type": "category", "title": "Synthetic world: the built-in one, and ten seeds"},
    yaxis={"title": "Mean latency, ms", "showgrid": True},
)
with tempfile.TemporaryDirectory() as folder:
    report = Path(folder, "headline.html")
    figure.write_html(report, div_id="headline")
    export(report, ["headline"], 860, 360)
