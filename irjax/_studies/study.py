"""Running, resuming, opening and replaying a study."""

import itertools
import sys
import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, IrjaxError, unknown, warn, whole_number
from irjax._report.progress import progress as show_progress
from irjax._running.devices import away_from_tpu, threads_for_a_study
from irjax._running.threads import in_order
from irjax._studies.cluster import Cluster
from irjax._studies.design import Design, design_study
from irjax._studies.fingerprints import Fingerprints, changed_functions, fingerprints_of
from irjax._studies.folder import Folder, identity, read_record, same_formula
from irjax._studies.lines import level_of
from irjax._studies.plan import experiment_for
from irjax._studies.runner import Runner
from irjax._studies.tally import Sums

if TYPE_CHECKING:
    import pandas as pd

SpecSource = str | Path | Mapping[str, Any]
HEAVY_TAILS = "Such a figure may be infinite in truth, and its standard error is too small."
_SECONDS_BETWEEN_CHECKPOINTS = 2.0


def _runners(design: Design, opening: dict[str, Any]) -> list[Runner]:
    """One for each set of unfinished cells that share their samples and have come equally far."""
    priors, sets = len(design.spec.priors), defaultdict(list)
    for index, (cell, done) in enumerate(zip(design.cells, opening["done"], strict=True)):
        if done < design.spec.replications:
            sets[index // priors, cell.engine.name, done].append(index)
    return [Runner(design, indices, opening["block"]) for indices in sets.values()]


def _stretches(runners: list[Runner], opening: dict[str, Any]) -> Iterator[tuple[Runner, int, int, int]]:
    """The work that is left, in an order that every process derives alike."""
    for runner in runners:
        first, total = runner.indices[0], runner.design.spec.replications
        stretch = opening["stretches"][first]
        for start in range(opening["done"][first], total, stretch):
            yield runner, start, min(start + stretch, total), stretch


def _own_sums(work: Iterator[tuple[Runner, int, int, int]], cluster: Cluster) -> Generator[list[Sums], None, None]:
    """Of the stretches that fall to this process, in their order."""
    own = itertools.islice(work, cluster.rank, None, cluster.size)
    return in_order(lambda stretch: Runner.run(*stretch), own, threads_for_a_study())


def _lead(
    design: Design,
    functions: Fingerprints,
    cluster: Cluster,
    folder: Folder | None,
    sums: dict[int, Sums],
    block: int | None,
    progress: bool,
) -> None:
    """Add what is left of the study to these sums."""
    opening: dict[str, Any] = {
        "identity": identity(design.spec),
        "formula": design.formula,
        "functions": functions,
        "counts_failures": design.scoring.counts_failures,
        "block": block,
        "done": [sums[index].done if index in sums else 0 for index in range(len(design.cells))],
        "stretches": [Runner(design, [index], block).stretch for index in range(len(design.cells))],
    }
    cluster.post("opening", opening)
    for rank in range(1, cluster.size):
        if not cluster.take(f"agrees/{rank}"):
            raise InputError(f"Process {rank} was given another spec, law or precision. Run the same command on each.")
    if design.hint and min(opening["done"]) < design.spec.replications:
        print(f"irjax study: {design.hint}", file=sys.stderr, flush=True)
    saved = -_SECONDS_BETWEEN_CHECKPOINTS
    total, runners = len(design.cells) * design.spec.replications, _runners(design, opening)
    with (
        show_progress("Replications", total, sum(opening["done"]), progress) as advance,
        closing(_own_sums(_stretches(runners, opening), cluster)) as own_sums,
    ):
        try:
            for turn, (runner, *_) in enumerate(_stretches(runners, opening)):
                own = turn % cluster.size == 0
                parts = next(own_sums) if own else list(map(Sums.from_json, cluster.take(f"sums/{turn}")))
                sums |= {
                    i: sums[i] + part if i in sums else part for i, part in zip(runner.indices, parts, strict=True)
                }
                if folder and time.monotonic() - saved > _SECONDS_BETWEEN_CHECKPOINTS:
                    folder.save_sums(sums)
                    saved = time.monotonic()
                advance(sum(part.done for part in parts))
        finally:
            if folder:
                folder.save_sums(sums)


def _follow(design: Design, functions: Fingerprints, cluster: Cluster) -> tuple[Design, dict[int, Sums]]:
    opening = cluster.fetch("opening")
    if "refusal" in opening:
        raise InputError(opening["refusal"])
    agrees = opening["identity"] == identity(design.spec) and same_formula(opening["formula"], design.formula)
    agrees &= not changed_functions(opening["functions"], functions)
    design = design.counting_failures(opening["counts_failures"])
    cluster.post(f"agrees/{cluster.rank}", agrees)
    if not agrees:
        raise InputError("This process was given another spec, law or precision than process 0.")
    with closing(_own_sums(_stretches(_runners(design, opening), opening), cluster)) as own_sums:
        for turn, parts in zip(itertools.count(cluster.rank, cluster.size), own_sums):
            cluster.post(f"sums/{turn}", [part.to_json() for part in parts])
    return design, {int(index): Sums.from_json(sums) for index, sums in cluster.fetch("closing").items()}


def run_design(
    design: Design, out: str | Path | None, block: int | None, progress: bool, plots: bool
) -> "pd.DataFrame":
    from irjax._studies.outputs import write_outputs, write_partial_tables
    from irjax._studies.results import tidy

    if block is not None and whole_number(block, "The block size", 1) > 2**22:
        raise InputError(f"A block may hold at most {2**22:,} replications.")
    cluster, functions = Cluster(), fingerprints_of(design)
    if not cluster.leads:
        return tidy(*_follow(design, functions, cluster))
    folder = None if out is None else Folder(Path(out), design.spec, design.formula, functions)
    with ExitStack() as stack:
        try:
            if folder:
                stack.enter_context(folder.claimed())
        except (IrjaxError, OSError) as error:
            cluster.post("opening", {"refusal": str(error)})
            raise
        design = design.counting_failures(folder is None or folder.format > 1)
        sums = folder.load_sums() if folder else {}
        try:
            _lead(design, functions, cluster, folder, sums, block, progress)
        except BaseException as error:
            if folder and sums and not isinstance(error, Exception):  # an interrupt, or a scheduler's signal
                done = sum(cell.done for cell in sums.values()) / len(design.cells) / design.spec.replications
                write_partial_tables(folder.path, tidy(design, sums), done)
            raise
        results = tidy(design, sums)
        if folder:
            write_outputs(folder.path, results, design.spec.replications, level_of(design.spec), plots)
            folder.update(complete=True, warnings=results.attrs["warnings"], propriety=design.propriety)
    if cluster.size > 1:
        cluster.post("closing", {index: value.to_json() for index, value in sums.items()})
    return results


def study(
    spec: SpecSource,
    out: str | Path | None = None,
    *,
    block: int | None = None,
    progress: bool = False,
    plots: bool = True,
) -> "pd.DataFrame":
    """Run a simulation study and return its tidy results, one row a figure.

    Args:
        spec: A TOML file, an example's name, or a dict of the same keys. In a dict, `model` may be a family or a
            `Model`, and the targets, losses, risks, estimators and schemes may be functions of your own.
        out: A folder to which the study is written, and from which it resumes.
        block: The number of replications that are computed at a time.
        progress: Whether to report progress while it runs.
        plots: Whether to draw the plots in `out`.

    Returns:
        A DataFrame. Its `attrs["failures"]` counts the replications that gave no number, by reason, and its
        `attrs["warnings"]` names the figures that a few replications carry.

    >>> spec = {"model": "rayleigh", "truths": [{"theta": 1.0}], "sizes": [10], "replications": 1000}
    >>> irjax.study(spec).query("metric == 'mse'").estimator.tolist()
    ['mle', 'squared']
    """
    design = design_study(spec)
    for caution in design.cautions:
        warn(caution)
    with away_from_tpu():
        results = run_design(design, out, block, progress, plots)
    failed, heavy = sum(failure["count"] for failure in results.attrs["failures"]), results.attrs["warnings"]
    if failed:
        warn(f'{failed:,} answers are missing or doubtful; attrs["failures"] says why.')
    if heavy:
        warn(f'{heavy[0]} {HEAVY_TAILS} attrs["warnings"] lists all such cells.')
    return results


def load_study(folder: str | Path) -> "pd.DataFrame":
    """The results in a finished study's folder, as `study` returned them, with the spec in `attrs["spec"]`.

    >>> spec = {"model": "rayleigh", "truths": [{"theta": 1.0}], "sizes": [10], "replications": 1000}
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     irjax.study(spec, out, plots=False).equals(irjax.load_study(out))
    True
    """
    from irjax._report.tables import from_csv
    from irjax._studies.results import TEXT_COLUMNS, truth_columns

    path = Path(folder)
    record = read_record(path)
    if not record.get("complete"):
        raise InputError(f"The study in {path} has not finished. Run the same command again to resume it.")
    results, failures = (from_csv(path / name, TEXT_COLUMNS) for name in ("results.csv", "failures.csv"))
    for frame, name in itertools.product((results, failures), truth_columns(results)):
        # A column that mixes numbers with priors comes back as text.
        frame[name] = [cell if ":" in str(cell) else float(cell) for cell in frame[name]]
    results.attrs = {"failures": failures.to_dict("records"), "warnings": record["warnings"], "spec": record["spec"]}
    results.attrs |= {"propriety": record["propriety"]} if "propriety" in record else {}
    return results


class Replay(NamedTuple):
    truth: Any  # a `Family`
    data: Lifetimes
    seed: Array


def replay(spec: SpecSource, replication: int, *, truth: int = 0, scheme: int = 0, prior: str | None = None) -> Replay:
    """One replication's `truth`, `data` and sampler `seed`, ready for `irjax.fit`.

    Args:
        spec: As for `study`.
        replication: Its number, from 0.
        truth: A position among the spec's truths.
        scheme: A position among its sizes and then its schemes.
        prior: The name of one of its priors. The default is the first.

    Returns:
        A tuple of the truth, the data and the seed. For a conjugate model the data are one weighted row that has the
        replication's sufficient statistic.

    >>> irjax.replay("ptir", 17).data.summary()["units"]
    10
    """
    design = design_study(spec)
    priors, truths = list(design.spec.priors), len(design.spec.truths)
    schemes = len(design.cells) // truths // len(priors)
    if prior is not None and prior not in priors:
        raise unknown("prior", prior, priors)
    for name, value, limit in (
        ("replication", replication, design.spec.replications),
        ("truth", truth, truths),
        ("scheme", scheme, schemes),
    ):
        if whole_number(value, name, 0) >= limit:
            raise InputError(f"{name} counts from 0, so it must be below {limit}.")
    cell = design.cells[(truth * schemes + scheme) * len(priors) + (priors.index(prior) if prior else 0)]
    found = _replay(experiment_for(design, cell), replication)
    return found._replace(truth=found.truth.as_family())


@jax.jit
def _replay(experiment: Any, replication: Array) -> Replay:
    truth = experiment.true_law(replication)
    rows = experiment.sample(replication, truth)
    data = Lifetimes(**vars(rows))
    return Replay(truth, data, experiment.sampler_key(replication))
