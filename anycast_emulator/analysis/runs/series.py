"""A run as CSV: a row per node and round. Each inner ring adds a column, x_NAME."""

import csv
import math
from typing import TextIO

import numpy as np

from anycast_emulator.analysis.runs.record import Record

COLUMNS = ("demand_rps", "load_rps", "x", "price_ms", "path_price_ms", "shed_rps", "control_rps")


def write_series(record: Record, file: TextIO) -> None:
    """What was not measured is left blank. No node's name can start a spreadsheet formula."""
    writer = csv.writer(file, lineterminator="\n")
    rings = record.scenario.rings
    writer.writerow(["t_s", "node", *COLUMNS, *(f"x_{ring.name}" for ring in rings)])
    names = record.scenario.names
    for index, t_s in enumerate(record.t_s.tolist()):
        inner_x = () if record.inner_x is None else record.inner_x[index]
        columns = [getattr(record, column)[index] for column in COLUMNS]
        rows = np.column_stack([*columns, *inner_x]).tolist()
        writer.writerows(
            [round(t_s, 3), name, *(f"{each:.7g}" if math.isfinite(each) else "" for each in row)]
            for name, row in zip(names, rows, strict=True)
        )
