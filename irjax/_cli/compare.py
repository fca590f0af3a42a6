"""`irjax compare`."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

from irjax._analysis.comparison import Ranked, RankedModel, rank_models
from irjax._analysis.names import assignments
from irjax._classical.distances import has_distances
from irjax._cli.request import read_conditions
from irjax._cli.shared import check_destination, describe_data, emit, with_reading
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._families.builtin import title_of
from irjax._findings.of_covariates import stated
from irjax._findings.results import CovariateSummary
from irjax._report.covariates import describe_covariate
from irjax._report.files import write_atomically
from irjax._report.latex import as_latex
from irjax._report.ranking import ranking_tables, verdict_on
from irjax._report.tables import Block, Table, printable

_MOST_PICTURED_GROUPS = 12


@dataclass(frozen=True)
class _Ranking:
    """The result for one sample. With `--by`, the top level has `groups` in place of `models` and a `verdict`."""

    data: dict[str, Any]
    group: str | None = None
    models: list[RankedModel] | None = None
    verdict: str | None = None
    by: str | None = None
    groups: "list[_Ranking] | None" = None
    covariates: list[CovariateSummary] | None = None


def _write_picture(path: str, samples: dict[str, Lifetimes], ranked: dict[str, list[Ranked]]) -> None:
    from irjax._report.law_plots import rivals_picture

    laws = {label: {title_of(row.model): law for row, law in own if law is not None} for label, own in ranked.items()}
    write_atomically(path, rivals_picture([(label, data, laws[label]) for label, data in samples.items()]))


def run(options: Namespace) -> None:
    check_destination(options.plot, ".png", options)
    check_destination(options.latex, ".tex", options)
    conditions, reading = read_conditions(options)
    samples = {"": reading.data} if options.by is None else reading.groups()
    if options.plot and (conditions.covariates or len(samples) > _MOST_PICTURED_GROUPS):
        raise InputError(
            f"--plot draws up to {_MOST_PICTURED_GROUPS} samples whose units share one law. With covariates, give "
            "--by in place of --covariate, or use irjax fit --report."
        )
    fix, covariates = assignments(options.fix, "--fix"), stated(conditions)
    blocks: list[Block] = [describe_data(options, reading)]
    blocks += [f"Covariate: {describe_covariate(covariate)}" for covariate in covariates or []]
    ranked, rankings = {}, []
    for_latex: list[Table] = []
    for label, data in samples.items():
        ranked[label] = rank_models(
            data, options.model, fix, options.replications, options.seed, options.prior, conditions
        )
        rows = [row for row, _ in ranked[label]]
        tables = ranking_tables(rows, has_distances(data))
        opening = "" if options.by is None else f"{options.by}: {label}"
        blocks += [*([printable(f"== {opening} ==")] if opening else []), *tables, verdict_on(rows)]
        for_latex += [replace(table, title=f"{opening}. {table.title}") if opening else table for table in tables]
        rankings.append(_Ranking(data.summary(), label if opening else None, rows, verdict_on(rows)))
    result = rankings[0] if options.by is None else _Ranking(reading.data.summary(), by=options.by, groups=rankings)
    try:
        emit(options, with_reading(replace(result, covariates=covariates), reading), blocks)
    finally:  # also if whatever reads the output has stopped
        if options.latex:
            write_atomically(options.latex, as_latex(for_latex))
        if options.plot:
            _write_picture(options.plot, samples, ranked)
