"""A run as CSV: a row per node and round."""

import csv
import math
from typing import TextIO

import numpy as np

from anycast_emulator.analysis.runs.record import Record

COLUMNS = ("demand_rps", "load_rps", "x", "price_ms", "path_price_ms", "shed_rps", "control_rps")


def write_series(record: Record, file: TextIO) -> None:
    """What was not measured is left blank. No node's name can start a spreadsheet formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["t_s", "node", *COLUMNS])
    names = record.scenario.names
    for index, t_s in enumerate(record.t_s.tolist()):
        rows = np.column_stack([getattr(record, column)[index] for column in COLUMNS]).tolist()
        writer.writerows(
            [round(t_s, 3), name, *(f"{each:.7g}" if math.isfinite(each) else "" for each in row)]
            for name, row in zip(names, rows, strict=True)
        )
