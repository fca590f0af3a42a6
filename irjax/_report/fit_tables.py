"""The result of a fit, as tables for people."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace

from irjax._data.sampling import Sampling
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._findings.entries import (
    BayesEstimate,
    ClassicalEstimate,
    CountForecast,
    FuturePrediction,
    Sections,
    TargetInterval,
)
from irjax._findings.figures import Figure, IntervalEstimate
from irjax._findings.results import FitResult, MleSummary, NoFit, Setting, SystemResult, counts_of, has_posterior
from irjax._report.covariates import describe_covariate, levels_table
from irjax._report.data_phrases import describe_units
from irjax._report.extras import weights_table
from irjax._report.groups import money
from irjax._report.replacement import replacement_table
from irjax._report.tables import Block, Table, figure

LOSS_LABELS = {"absolute": "median", "squared": "mean"}
_IN_WORDS = {
    "target": "quantity",
    "loss": "estimate",
    "lower": "lower bound",
    "upper": "upper bound",
    "hpd": "shortest (HPD)",
    "absolute (median)": "posterior median",
    "squared (mean)": "posterior mean",
}


def describe_model(setting: Setting, is_fitted: bool = True) -> str:
    fixed = "".join(f", {name} = {value:g}" for name, value in setting.fixed.items())
    is_tested = setting.propriety == "tested" and is_fitted
    lines = [
        f"Model: {setting.model}{fixed}",
        *(f"Covariate: {describe_covariate(covariate)}" for covariate in setting.covariates or []),
        f"Prior: {setting.prior}{' (propriety was tested numerically, not proved)' if is_tested else ''}",
        f"Engine: {setting.engine}",
    ]
    if setting.age is not None:
        lines.append(f"Age already reached: {setting.age:.10g}")
    if setting.rounding is not None:
        lines.append(f"Ties: the posterior takes each failure time as rounded to the nearest {setting.rounding:.6g}")
    return "\n".join(lines)


def _cell(number: Figure | None) -> str:
    if number is None:
        return ""
    return f"{number.value:,}" if isinstance(number.value, int) else figure(number.value)


def _maximum_likelihood(mle: MleSummary) -> Block:
    if mle.reason and math.isnan(mle.log_likelihood):
        return f"The maximum likelihood estimate {mle.reason.text}."
    rows = [[name, figure(value), figure(mle.standard_errors[name], 3)] for name, value in mle.parameters.items()]
    title = f"Maximum likelihood (log-likelihood {figure(mle.log_likelihood, 7)})"
    notes = [f"Note: {mle.reason.text}."] if mle.reason else []
    return Table(title, ["parameter", "estimate", "standard error"], rows, notes=notes)


def _notes(subject: str, numbers: Figure | IntervalEstimate) -> list[str]:
    """Why these numbers, or any one of them, are missing or infinite."""
    parts = {f"{subject}, {field.name}": getattr(numbers, field.name) for field in fields(numbers)}
    named = {subject: numbers} | {name: part for name, part in parts.items() if isinstance(part, Figure)}
    return [f"{name}: {part.reason.text}." for name, part in named.items() if part.reason]


def _by_target(title: str, corner: str, cells: Mapping[tuple[str, str], str], notes: list[str]) -> Table:
    """From cells by their row's label and their target."""
    labels = list(dict.fromkeys(label for label, _ in cells))
    targets = list(dict.fromkeys(target for _, target in cells))
    rows = [[label, *(cells[label, target] for target in targets)] for label in labels]
    return Table(title, [corner, *targets], rows, notes=notes)


def _loss_label(loss: str) -> str:
    return f"{loss} ({LOSS_LABELS[loss]})" if loss in LOSS_LABELS else loss


def _estimates(entries: list[BayesEstimate], unasked: frozenset[str]) -> Table:
    """Means that nobody asked for, and that there are not, share one note."""
    means = [entry for entry in entries if entry.loss == "squared" and "squared" in unasked]
    quiet = [entry for entry in means if entry.value.reason]
    shown = [entry for entry in entries if len(quiet) < len(means) or entry not in quiet]
    notes = [note for e in entries if e not in quiet for note in _notes(f"{e.target} under {e.loss} loss", e.value)]
    if 0 < len(quiet) < len(means):
        notes.append("A posterior with a long tail may have no mean. --loss squared says why.")
    return _by_target(
        "Bayes estimates", "loss", {(_loss_label(e.loss), e.target): _cell(e.value) for e in shown}, notes
    )


def _risks(entries: list[BayesEstimate]) -> Table:
    """Where an estimate is missing, its own note says why its risk is."""
    cells = {(_loss_label(entry.loss), entry.target): _cell(entry.posterior_risk) for entry in entries}
    risks = {f"{e.target} under {e.loss} loss": e.posterior_risk for e in entries if not e.value.reason}
    notes = [note for subject, risk in risks.items() if risk for note in _notes(subject, risk)]
    return _by_target("Posterior risks: the expected loss of each estimate", "loss", cells, notes)


def _classical(entries: list[ClassicalEstimate]) -> Table:
    notes = [note for entry in entries for note in _notes(f"{entry.target} by {entry.estimator}", entry.value)]
    return _by_target(
        "Classical estimates", "estimator", {(e.estimator, e.target): _cell(e.value) for e in entries}, notes
    )


def _intervals(entries: list[TargetInterval], sort: str) -> Table:
    rows = [[e.target, str(e.kind), _cell(e.bounds.lower), _cell(e.bounds.upper)] for e in entries]
    notes = [note for entry in entries for note in _notes(f"{entry.target}, {entry.kind}", entry.bounds)]
    notes += [
        f"{entry.target}, {entry.kind}: {entry.failed_refits:,} of {entry.resamples:,} refits failed."
        for entry in entries
        if entry.failed_refits and not entry.bounds.reason
    ]
    title = f"{100 * entries[0].bounds.level:g}% {sort} intervals"
    return Table(title, ["target", "kind", "lower", "upper"], rows, 2, notes)


def _predictions(entries: list[FuturePrediction]) -> Table:
    def row(entry: FuturePrediction) -> list[str]:
        two_sided, one_sided = (entry.bounds.lower, entry.bounds.upper), (entry.one_sided_lower, entry.one_sided_upper)
        return [f"{entry.rank} of {entry.of}", *map(_cell, (entry.bounds.median, entry.mean, *two_sided, *one_sided))]

    notes = [
        f"The {what} of failure {entry.rank} of {entry.of} {reason.text}."
        for entry in entries
        for what, reason in (("bounds", entry.bounds.reason), ("mean", entry.mean.reason))
        if reason
    ]
    plan = f" in a test with removals {entries[0].removals}" if entries[0].removals else ""
    title = f"Future failures{plan}, with {100 * entries[0].bounds.level:g}% bounds"
    header = ["failure", "median", "mean", "lower", "upper", "one-sided lower", "one-sided upper"]
    return Table(title, header, list(map(row, entries)), 1, notes)


def _bounded(title: str, label: str, entries: Sequence[tuple[str, IntervalEstimate]]) -> Table:
    """A row for each named interval. The title's braces take the level."""
    first = entries[0][1]
    keys = ["lower", "upper"] if first.median is None else ["median", "lower", "upper"]
    rows = [[name, *(_cell(getattr(bounds, key)) for key in keys)] for name, bounds in entries]
    notes = [note for name, bounds in entries for note in _notes(f"{label} {name}", bounds)]
    return Table(title.replace("{}", f"{100 * first.level:g}%"), [label, *keys], rows, notes=notes)


def _forecasts(entries: list[CountForecast], setting: Setting) -> Table:
    further = [name for name in ("spares", "observed") if getattr(entries[0], name) is not None]
    header = ["within a further", "mean", "median", "lower", "upper", *further]
    header += ["cost"] if entries[0].cost else []
    rows, notes = [], []
    for entry in entries:
        name, bounds = f"{entry.horizon:.10g}", entry.bounds
        observed = [_cell(entry.spares)] if "spares" in further else []
        observed += [] if entry.observed is None else [f"{entry.observed:,}"]
        observed += [money(entry.cost.mean)] if entry.cost else []
        rows.append([name, *map(_cell, (entry.mean, bounds.median, bounds.lower, bounds.upper)), *observed])
        notes += _notes(f"horizon {name}", bounds) + _notes(f"horizon {name}, mean", entry.mean)
    units = (
        "Claims among the units still under warranty" if setting.warranty else "Failures among the units still running"
    )
    title = f"{units}, with {100 * entries[0].bounds.level:g}% bounds"
    return Table(title, header, rows, notes=notes)


def _answers(result: FitResult | SystemResult, unasked: frozenset[str]) -> Iterator[Table]:
    answers, is_bayesian = result.answers, has_posterior(result)
    credible = [entry for entry in answers.intervals if entry.kind in INTERVAL_KINDS]
    if is_bayesian and answers.estimates:
        yield _estimates(answers.estimates, unasked)
        if answers.estimates[0].posterior_risk and answers.estimates[0].loss not in unasked:
            yield _risks(answers.estimates)
    if answers.classical:
        yield _classical(answers.classical)
    if is_bayesian and credible:
        yield _intervals(credible, "credible")
    if len(credible) < len(answers.intervals):
        yield _intervals(answers.intervals[len(credible) :], "confidence")
    if is_bayesian:
        yield from _about_lives(answers, result.setting)


def _about_lives(answers: Sections, setting: Setting) -> Iterator[Table]:
    if answers.one_sided:
        title = "One-sided bounds, each of which holds with {} probability"
        yield _bounded(title, "target", [(entry.target, entry.bounds) for entry in answers.one_sided])
    if answers.predictions:
        yield _predictions(answers.predictions)
    if answers.forecasts:
        yield _forecasts(answers.forecasts, setting)
    if answers.next:
        waits = [(str(entry.rank), entry.bounds) for entry in answers.next]
        title = "Further records" if setting.sampling.is_records else f"The wait for more {setting.event}s"
        yield _bounded(title + ", with {} bounds", "rank", waits)
    if answers.replacement:
        yield replacement_table(answers.replacement, setting.age)


def _one_fit(result: FitResult, unasked: frozenset[str]) -> Iterator[Block]:
    yield from [weights_table(result)] if result.models else [_maximum_likelihood(result.mle)] if result.mle else []
    yield from _answers(result, unasked)
    for covariate in result.setting.covariates or []:
        table = levels_table(covariate)
        yield table.without_column("units") if "exposure" in result.setting.data else table
    if (evidence := result.answers.log_marginal_likelihood) is not None:
        reason = evidence.reason
        yield f"The marginal likelihood {reason.text}." if reason else f"Log marginal likelihood: {_cell(evidence)}"


def _modes(result: SystemResult, unasked: frozenset[str]) -> Iterator[Block]:
    yield "== The system =="
    yield result.system.assumption
    yield from _answers(result, unasked)
    yield from map(levels_table, result.setting.covariates or [])
    shares = [(mode.mode, mode.share) for mode in result.modes if mode.share]
    title = "Each mode's share of all failures, if every unit runs until it fails"
    if result.setting.sampling is Sampling.REPAIRS:
        title = "Each mode's share of new units' first failures"
    yield _bounded(f"{title}, with {{}} bounds", "mode", shares)
    gains = {mode.mode: mode.gains for mode in result.modes if mode.gains}
    for of_one_target in zip(*gains.values(), strict=True):
        title = f"What removing a mode would add to {of_one_target[0].target}, with {{}} bounds"
        yield _bounded(title, "mode", [(mode, gain.bounds) for mode, gain in zip(gains, of_one_target, strict=True)])
    for mode in result.modes:
        yield f"== Mode: {mode.mode} ({describe_units(counts_of(mode.fit))}) =="
        if isinstance(mode.fit, NoFit):
            yield f"No fit. {mode.fit.error}"
            continue
        if mode.fit.setting.prior != result.setting.prior:
            yield describe_model(replace(mode.fit.setting, covariates=None))
        yield from _one_fit(mode.fit, unasked)


def fit_blocks(result: FitResult | SystemResult, unasked: frozenset[str]) -> list[Block]:
    """Every table of a result's answers. Its warnings and its diagnostics are left to the caller."""
    tables = _modes(result, unasked) if isinstance(result, SystemResult) else _one_fit(result, unasked)
    return [describe_model(result.setting, has_posterior(result)), *tables]


def in_words(block: Block, names: Mapping[str, str]) -> Block:
    """A table with its targets under these `names`, and with its kinds and losses in words.

    The terminal has them as they are typed.
    """
    if isinstance(block, str):
        return block
    any_target = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))

    def renamed(text: str, after: str) -> str:
        return re.sub(rf"{after}({any_target})(?=[\s,]|$)", lambda found: names[found[1]], text) if names else text

    # Elsewhere a heading such as "mean" is no target, and a row's label may be the user's own text.
    is_by_target = block.header[0] in ("target", "loss", "estimator", "parameter")
    words = _IN_WORDS | dict(names) if is_by_target else _IN_WORDS
    rows = [
        [words.get(cell, cell) if is_by_target and i < block.labels else cell for i, cell in enumerate(row)]
        for row in block.rows
    ]
    header = [words.get(heading, heading) for heading in block.header]
    notes = [renamed(note, "^") for note in block.notes]
    return replace(block, title=renamed(block.title, "(?<= to )"), header=header, rows=rows, notes=notes)
