"""Saves plots of a report as SVG files in this folder. Needs Chromium.

python docs/images/export.py REPORT.html PLOT_ID... [--size 560x360]
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote

SCRIPT = """<script>
Plotly.toImage("%s", {format: "svg", width: %d, height: %d})
  .then(url => document.documentElement.innerHTML = url);
</script>"""


def export(report: Path, plot: str, width: int, height: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "page.html")
        script = SCRIPT % (plot, width, height)
        page.write_text(report.read_text(encoding="utf-8") + script, encoding="utf-8")
        flags = ["--headless", "--no-sandbox", "--virtual-time-budget=20000", "--dump-dom"]
        command = ["chromium", *flags, f"--user-data-dir={folder}", page.as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"<body>data:image/svg\+xml,([^<]+)", dom)
    if not found:
        sys.exit(f"{report} has no plot with the id {plot}")
    Path(__file__).with_name(f"{plot}.svg").write_text(unquote(found[1]), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("report", type=Path)
    parser.add_argument("plots", nargs="+")
    parser.add_argument("--size", default="560x360")
    arguments = parser.parse_args()
    for name in arguments.plots:
        export(arguments.report, name, *map(int, arguments.size.split("x")))
