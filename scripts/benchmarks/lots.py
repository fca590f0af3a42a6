"""Pooled lots, beside NumPyro's NUTS on the same model."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.populations import write_lots
from benchmarks.timing import Rows, agreement, irjax_process, process, timed

import irjax

_OPTIONS = ("--pool", "lot", "--model", "weibull", "--forecast", "12")
_PEER = Path(__file__).with_name("numpyro_lots.py")


def lots() -> Rows:
    """Whole processes, which print the ranked table or the peer's forecast."""
    with tempfile.TemporaryDirectory() as folder:
        for label, seed in (("first ever", 1), ("a second file", 2), ("a third file", 3)):
            path = write_lots(Path(folder, f"{seed}.csv"), 12, seed)
            run = irjax_process("-m", "irjax", "fit", path, *_OPTIONS, "--brief", cache=f"{folder}/cache")
            peer = process(_PEER, path).seconds
            ours = json.loads(
                subprocess.check_output([sys.executable, "-m", "irjax", "fit", path, *_OPTIONS, "--json"])
            )
            theirs = float(subprocess.check_output([sys.executable, _PEER, path]))
            note = f"{run.seconds / peer:.2f} of its time; {agreement(ours['forecasts'][0]['mean'], theirs, 0.03)}"
            yield f"Twelve lots, {label} / NUTS", run, peer, note


def many_lots() -> Rows:
    """A warm fit and its ranked table, which leaves out the fixed costs that would flatter the ratio."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (10, 100, 1000):
            groups = irjax.read_groups(write_lots(Path(folder, "lots.csv"), count, count), "lot")
            seconds[count] = timed(lambda groups=groups: irjax.fit_pooled("weibull", groups).ranking(12.0).shape, 2)[0]
    for count in (100, 1000):
        ratio = seconds[count] / seconds[count // 10]
        yield f"{count:,} lots / {count // 10}", seconds[count], seconds[count // 10], f"{ratio:.1f} times as long"
