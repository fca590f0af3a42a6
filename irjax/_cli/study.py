"""`irjax study`."""

import os
import signal
import sys
from argparse import Namespace
from collections import Counter
from typing import Any

import jax

from irjax._cli.launch import Terminated, join_cluster, stopping_on_sigterm
from irjax._cli.shared import emit
from irjax._report.phrases import counted
from irjax._report.tables import Block, Table
from irjax._studies.design import Design, design_study
from irjax._studies.study import HEAVY_TAILS, run_design

_WARNINGS_SHOWN = 5


def _results(options: Namespace, design: Design) -> Any:
    """At SIGTERM the sums are saved, and the process leaves at once: waiting for the others could take minutes."""
    with stopping_on_sigterm():
        try:
            return run_design(design, options.out, options.block, progress=True, plots=not options.no_plots)
        except Terminated:
            print(f"irjax study: stopped. The same command resumes from {options.out}.", file=sys.stderr, flush=True)
            os._exit(128 + signal.SIGTERM)


def run(options: Namespace) -> None:
    join_cluster(options)
    design = design_study(options.spec)
    results = _results(options, design)
    if jax.process_index():
        return
    failures, warnings = results.attrs["failures"], results.attrs["warnings"]
    blocks: list[Block] = [
        f"The results for {counted(len(design.cells), 'cell')} of {counted(design.spec.replications, 'replication')} "
        f"are in {options.out}: "
        f"results.csv, tables.md, tables.tex{'' if options.no_plots else ' and plots/'}."
    ]
    counts: Counter[tuple[str, ...]] = Counter()
    for failure in failures:
        counts[failure["target"], failure["estimator"], failure["reason"]] += failure["count"]
    if counts:
        rows = [[f"{count:,}", *labels] for labels, count in counts.items()]
        title = "Replications whose answer is missing or doubtful (failures.csv has them by cell)"
        blocks.append(Table(title, ["count", "target", "estimator", "reason"], rows, labels=4))
    if warnings:
        more = [f"study.json lists {len(warnings) - _WARNINGS_SHOWN} more."] if len(warnings) > _WARNINGS_SHOWN else []
        blocks.append(
            "\n".join([*(f"Warning: {warning}" for warning in warnings[:_WARNINGS_SHOWN]), *more, HEAVY_TAILS])
        )
    blocks += [f"Warning: {caution}" for caution in design.cautions]
    summary = {"out": options.out, "cells": len(design.cells), "replications": design.spec.replications}
    emit(options, summary | {"failures": failures, "warnings": warnings, "propriety": design.propriety}, blocks)
