"""`irjax study`."""

import os
from argparse import Namespace
from collections import Counter

import jax

from irjax._cli.shared import emit, use_every_core
from irjax._errors import InputError
from irjax._report.tables import Block, Table
from irjax._studies.design import design_study
from irjax._studies.study import HEAVY_TAILS, run_design

_WARNINGS_SHOWN = 5


def _join_cluster(options: Namespace) -> None:
    explicit = (options.coordinator, options.processes, options.process_id)
    if not options.distributed and explicit == (None, None, None):
        return
    if None in explicit and "SLURM_JOB_ID" not in os.environ:
        raise InputError("Outside Slurm, give all of --coordinator, --processes and --process-id.")
    if None not in explicit and not 0 <= options.process_id < options.processes:
        raise InputError("--process-id counts from 0 and must be below --processes.")
    # The processes only exchange sums through the coordinator, so no other port needs to be open.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.distributed.initialize(*explicit, coordinator_bind_address=options.coordinator)


def run(options: Namespace) -> None:
    use_every_core()
    _join_cluster(options)
    design = design_study(options.spec)
    results = run_design(design, options.out, options.block, progress=True, plots=not options.no_plots)
    if jax.process_index():
        return
    failures, warnings = results.attrs["failures"], results.attrs["warnings"]
    blocks: list[Block] = [
        f"{len(design.cells):,} cells of {design.spec.replications:,} replications are in {options.out}: "
        f"results.csv, tables.md, tables.tex{'' if options.no_plots else ' and plots/'}."
    ]
    counts: Counter[tuple[str, ...]] = Counter()
    for failure in failures:
        counts[failure["target"], failure["estimator"], failure["reason"]] += failure["count"]
    if counts:
        rows = [[f"{count:,}", *labels] for labels, count in counts.items()]
        title = "Replications without a sound answer (failures.csv has them by cell)"
        blocks.append(Table(title, ["count", "target", "estimator", "reason"], rows, labels=4))
    if warnings:
        more = [f"study.json lists {len(warnings) - _WARNINGS_SHOWN} more."] if len(warnings) > _WARNINGS_SHOWN else []
        blocks.append(
            "\n".join([*(f"Warning: {warning}" for warning in warnings[:_WARNINGS_SHOWN]), *more, HEAVY_TAILS])
        )
    summary = {"out": options.out, "cells": len(design.cells), "replications": design.spec.replications}
    emit(options, summary | {"failures": failures, "warnings": warnings}, blocks)
