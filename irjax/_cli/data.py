"""`irjax data`."""

from argparse import Namespace

import numpy as np

from irjax._cli.shared import describe_data, emit, read_data, with_reading
from irjax._io import bundled
from irjax._io.reading import Reading
from irjax._report.fit_tables import describe_line, describe_row
from irjax._report.tables import Block, Table

_ROWS_SHOWN = 12


def run(options: Namespace) -> None:
    if options.data is None:
        sets = [(name, bundled.load(name).summary(), bundled.describe(name)) for name in bundled.names()]
        document = {"datasets": [{"name": name, "data": counts, "description": text} for name, counts, text in sets]}
        lines = [
            f"{name} ({c['units']:,} units, {c['units'] - c['right']} failed)\n    {text}" for name, c, text in sets
        ]
        emit(options, document, ["\n".join(lines)])
        return
    reading = read_data(options)
    blocks: list[Block] = [describe_data(options, reading), _preview(reading)]
    if reading.options:
        blocks.append(
            f"These options state that reading. Copy them, and correct any that is wrong:\n  {reading.as_typed}"
        )
    groups = [] if options.by is None else [(label, data.summary()) for label, data in reading.groups().items()]
    if groups:
        kinds = list(reading.data.summary())
        rows = [[label, *(str(counts.get(kind, 0)) for kind in kinds)] for label, counts in groups]
        blocks.append(Table("Groups", [options.by, *kinds], rows))
    by_group = {"groups": [{"group": label, "data": counts} for label, counts in groups]} if groups else {}
    emit(options, with_reading({"data": reading.data.summary(), **by_group}, reading), blocks)


def _preview(reading: Reading) -> Table:
    data = reading.data
    order = np.lexsort((np.abs(reading.lines), reading.lines < 0))
    shown = order if len(order) <= _ROWS_SHOWN else np.append(order[: _ROWS_SHOWN - 3], order[-3:])
    rows = [
        [
            describe_line(reading.lines[i]),
            describe_row(
                float(data.lower[i]), float(data.upper[i]), 0.0 if data.entry is None else float(data.entry[i])
            ),
            f"{data.weights[i]:.0f}",
        ]
        for i in shown
    ]
    title = "Rows" if len(shown) == len(order) else f"The first and last of {len(order):,} rows"
    return Table(title, ["line", "read as", "units"], rows, labels=2)
