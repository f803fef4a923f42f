"""The package works away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.system


def test_the_demo_runs_from_a_wheel(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)

    for source in (ROOT / "agent", ROOT / "anycast_emulator"):
        for file in source.rglob("*.*"):
            assert file.suffix == ".pyc" or (site / file.relative_to(ROOT)).exists()
    table = subprocess.check_output(
        [sys.executable, site / "bin" / "fastcontrol", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    row = next(line for line in table.splitlines() if line.startswith("load on b"))
    greedy, dual, optimum = (int(word) for word in row.split()[4::3])
    assert dual < 140 < greedy
    assert optimum == 109
