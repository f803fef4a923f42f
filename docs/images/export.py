"""Saves plots of a report as SVG files in this folder. Needs Chromium.

python docs/images/export.py REPORT.html PLOT_ID... [--size 560x360]
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote

SCRIPT = """<script>
Promise.all(%s.map(id => Plotly.toImage(id, {format: "svg", width: %d, height: %d})))
  .then(urls => document.documentElement.innerHTML = urls.map(url => `<pre>${url}</pre>`).join(""));
</script>"""


def export(report: Path, plots: list[str], width: int, height: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "page.html")
        script = SCRIPT % (json.dumps(plots), width, height)
        page.write_text(report.read_text(encoding="utf-8") + script, encoding="utf-8")
        flags = ["--headless", "--no-sandbox", "--virtual-time-budget=20000", "--dump-dom"]
        command = ["chromium", *flags, f"--user-data-dir={folder}", page.as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    images = re.findall(r"<pre>data:image/svg\+xml,([^<]+)", dom)
    if not images:
        sys.exit(f"{report} lacks a plot with one of these ids: {', '.join(plots)}")
    for plot, image in zip(plots, images, strict=True):
        Path(__file__).with_name(f"{plot}.svg").write_text(unquote(image), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("report", type=Path)
    parser.add_argument("plots", nargs="+")
    parser.add_argument("--size", default="560x360")
    arguments = parser.parse_args()
    export(arguments.report, arguments.plots, *map(int, arguments.size.split("x")))
