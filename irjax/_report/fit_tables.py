"""The document of a fit, as tables for people."""

import math
from collections.abc import Iterator
from typing import Any

from irjax._report.covariates import describe_covariate, levels_table
from irjax._report.extras import weights_table
from irjax._report.phrases import failures_in_total
from irjax._report.replacement import replacement_table
from irjax._report.tables import Block, Table, figure, with_error

LOSS_LABELS = {"absolute": "median", "squared": "mean"}
CREDIBLE_KINDS = ("equal-tailed", "hpd")  # not imported, since `irjax data` loads this file and needs no JAX


def describe_units(counts: dict[str, Any]) -> str:
    if "exposure" in counts:
        return failures_in_total(counts["failures"], counts["exposure"])
    kinds = {
        "failures": "failed at a known time",
        "right": "still working (right-censored)",
        "left": "left-censored",
        "interval": "interval-censored",
    }
    parts = [f"{counts[kind]:,} {words}" for kind, words in kinds.items() if counts[kind]]
    late = f"; {counts['truncated']:,} entered late" if counts.get("truncated") else ""
    return f"{counts['units']:,} unit{'' if counts['units'] == 1 else 's'}: {', '.join(parts)}{late}"


def describe_row(lower: float, upper: float, entry: float = 0.0) -> str:
    if entry > 0:
        return f"entered at {entry:.10g}, {describe_row(lower, upper)}"
    if upper == math.inf:
        return f"still working at {lower:.10g}"
    if lower == upper:
        return f"failed at {lower:.10g}"
    return f"failed by {upper:.10g}" if lower == 0 else f"failed between {lower:.10g} and {upper:.10g}"


def describe_line(line: int) -> str:
    return str(line) if line > 0 else f"{-line} of the suspensions"


def has_posterior(document: dict[str, Any]) -> bool:
    return "error" not in document and "no_posterior" not in document


def describe_model(document: dict[str, Any]) -> str:
    fixed = "".join(f", {name} = {value:g}" for name, value in document["fixed"].items())
    age = f"\nAge already reached: {document['age']:.10g}" if "age" in document else ""
    is_tested = document.get("propriety") == "tested" and has_posterior(document)
    tested = " (propriety was tested numerically, not proved)" if is_tested else ""
    fixed += "".join(f"\nCovariate: {describe_covariate(covariate)}" for covariate in document.get("covariates", []))
    if "rounding" in document:
        age += f"\nTies: the posterior takes each failure time as rounded to the nearest {document['rounding']:.6g}"
    return f"Model: {document['model']}{fixed}\nPrior: {document['prior']}{tested}\nEngine: {document['engine']}{age}"


def _cell(entry: dict[str, Any], key: str) -> str:
    if isinstance(entry[key], int):
        return f"{entry[key]:,}"
    return with_error(entry[key], entry.get("mcse" if key == "value" else f"{key}_mcse"))


def _maximum_likelihood(mle: dict[str, Any]) -> Block:
    if math.isnan(mle["log_likelihood"]):
        return f"The maximum likelihood estimate {mle['reason']}."
    rows = [[name, figure(value), figure(mle["standard_errors"][name], 3)] for name, value in mle["parameters"].items()]
    title = f"Maximum likelihood (log-likelihood {figure(mle['log_likelihood'], 7)})"
    return Table(
        title,
        ["parameter", "estimate", "standard error"],
        rows,
        notes=[f"Note: {mle['reason']}."] if "reason" in mle else [],
    )


def _notes(entries: list[dict[str, Any]], subject: str) -> list[str]:
    """Why numbers are missing or infinite. `subject` names an entry, with its keys in braces."""
    return [
        f"{subject.format(**entry)}{'' if key == 'reason' else ', ' + key.removesuffix('_reason')}: {reason}."
        for entry in entries
        for key, reason in entry.items()
        if key.endswith("reason")
    ]


def _estimates(entries: list[dict[str, Any]], unasked: frozenset[str]) -> Table:
    """Means that nobody asked for, and that there are not, share one note."""
    quiet = [entry for entry in entries if entry["loss"] == "squared" and "squared" in unasked and "reason" in entry]
    cells = {(entry["loss"], entry["target"]): _cell(entry, "value") for entry in entries}
    losses, targets = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [
        [
            f"{loss} ({LOSS_LABELS[loss]})" if loss in LOSS_LABELS else loss,
            *(cells[loss, target] for target in targets),
        ]
        for loss in losses
        if loss != "squared" or len(quiet) < len(targets)
    ]
    notes = _notes([entry for entry in entries if entry not in quiet], "{target} under {loss} loss")
    notes += (
        ["A posterior with a long tail may have no mean. --loss squared says why."]
        if 0 < len(quiet) < len(targets)
        else []
    )
    return Table("Bayes estimates", ["loss", *targets], rows, notes=notes)


def _classical(entries: list[dict[str, Any]]) -> Table:
    cells = {(entry["estimator"], entry["target"]): _cell(entry, "value") for entry in entries}
    estimators, targets = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [[estimator, *(cells[estimator, target] for target in targets)] for estimator in estimators]
    return Table("Classical estimates", ["estimator", *targets], rows, notes=_notes(entries, "{target} by {estimator}"))


def _intervals(entries: list[dict[str, Any]], sort: str) -> Table:
    rows = [[e["target"], e["kind"], _cell(e, "lower"), _cell(e, "upper")] for e in entries]
    notes = _notes(entries, "{target}, {kind}")
    notes += [
        f"{e['target']}, {e['kind']}: {e['failed_refits']:,} of {e['resamples']:,} refits failed."
        for e in entries
        if e.get("failed_refits") and "reason" not in e
    ]
    return Table(
        f"{100 * entries[0]['level']:g}% {sort} intervals",
        ["target", "kind", "lower", "upper"],
        rows,
        2,
        notes,
    )


def _predictions(entries: list[dict[str, Any]]) -> Table:
    keys = ["median", "mean", "lower", "upper", "one_sided_lower", "one_sided_upper"]
    rows = [[f"{e['rank']} of {e['of']}", *(_cell(e, key) for key in keys)] for e in entries]
    notes = [
        f"The {what} of failure {e['rank']} of {e['of']} {e[key]}."
        for e in entries
        for what, key in (("bounds", "reason"), ("mean", "mean_reason"))
        if key in e
    ]
    plan = f" in a test with removals {entries[0]['removals']}" if "removals" in entries[0] else ""
    title = f"Future failures{plan}, with {100 * entries[0]['level']:g}% bounds"
    return Table(
        title,
        ["failure", "median", "mean", "lower", "upper", "one-sided lower", "one-sided upper"],
        rows,
        1,
        notes,
    )


def _bounded(title: str, label: str, entries: list[dict[str, Any]], keys: list[str]) -> Table:
    """A row for each entry, named by one of its keys. The title's braces take the level."""
    names = [entry[label] if isinstance(entry[label], str) else f"{entry[label]:.10g}" for entry in entries]
    rows = [[name, *(_cell(entry, key) for key in keys)] for name, entry in zip(names, entries, strict=True)]
    notes = _notes(entries, f"{label} {{{label}}}")
    return Table(title.replace("{}", f"{100 * entries[0]['level']:g}%"), [label, *keys], rows, notes=notes)


def _sampler(diagnostics: dict[str, Any]) -> Table:
    rows = [
        [name, f"{r_hat:.3f}", f"{diagnostics['effective_size'][name]:.0f}"]
        for name, r_hat in diagnostics["r_hat"].items()
    ]
    title = f"Sampler ({diagnostics['divergences']} divergences, acceptance {diagnostics['acceptance']:.2f})"
    return Table(
        title,
        ["parameter", "R-hat", "effective draws"],
        rows,
        notes=["± marks a Monte Carlo standard error."],
    )


def _weights(diagnostics: dict[str, Any]) -> str:
    return (
        "Importance weights: {nodes:,} nodes are worth {effective_nodes:,.0f}, with a tail index of {tail_index:.2f}. "
        "Peaks found: {peaks}. The ends of intervals have an error of about {probability_error:.4f} in probability.\n"
        "± marks a Monte Carlo standard error."
    ).format(**diagnostics)


def _answers(answers: dict[str, Any], unasked: frozenset[str], age: float | None) -> Iterator[Table]:
    ends = ["lower", "upper"]
    credible = [entry for entry in answers["intervals"] if entry["kind"] in CREDIBLE_KINDS]
    if has_posterior(answers):
        yield _estimates(answers["estimates"], unasked)
    if answers.get("classical"):
        yield _classical(answers["classical"])
    if has_posterior(answers):
        yield _intervals(credible, "credible")
    if len(credible) < len(answers["intervals"]):
        yield _intervals(answers["intervals"][len(credible) :], "confidence")
    if not has_posterior(answers):
        return
    if answers.get("one_sided"):
        yield _bounded(
            "One-sided bounds, each of which holds with {} probability", "target", answers["one_sided"], ends
        )
    if answers["predictions"]:
        yield _predictions(answers["predictions"])
    if answers["forecasts"]:
        observed = ["observed"] if "observed" in answers["forecasts"][0] else []
        title = "Failures among the units still running, with {} bounds"
        yield _bounded(title, "horizon", answers["forecasts"], ["mean", "median", *ends, *observed])
    if answers["next"]:
        yield _bounded("The wait for more failures, with {} bounds", "rank", answers["next"], ["median", *ends])
    if "replacement" in answers:
        yield replacement_table(answers["replacement"], age)


def _one_fit(document: dict[str, Any], unasked: frozenset[str]) -> Iterator[Block]:
    yield weights_table(document) if "weights" in document else _maximum_likelihood(document["mle"])
    yield from _answers(document, unasked, document.get("age"))
    for covariate in document.get("covariates", []):
        table = levels_table(covariate)
        yield table.without_column("units") if "exposure" in document["data"] else table
    if "log_marginal_likelihood_reason" in document:
        yield f"The marginal likelihood {document['log_marginal_likelihood_reason']}."
    elif "log_marginal_likelihood" in document:
        yield f"Log marginal likelihood: {_cell(document, 'log_marginal_likelihood')}"
    if "diagnostics" in document:
        yield (_sampler if "r_hat" in document["diagnostics"] else _weights)(document["diagnostics"])


def _modes(document: dict[str, Any], unasked: frozenset[str]) -> Iterator[Block]:
    keys, fitted = ["median", "lower", "upper"], [mode for mode in document["modes"] if has_posterior(mode)]
    yield "== The system =="
    yield f"{document['system']['assumption']} ± marks a Monte Carlo standard error."
    yield from _answers(document["system"], unasked, document.get("age"))
    shares = [{"mode": mode["mode"]} | mode["share"] for mode in fitted]
    yield _bounded("The share of all lives that each mode would end, with {} bounds", "mode", shares, keys)
    for index, gain in enumerate(fitted[0]["gains"]):
        gains = [{"mode": mode["mode"]} | mode["gains"][index] for mode in fitted]
        yield _bounded(f"What removing a mode would add to {gain['target']}, with {{}} bounds", "mode", gains, keys)
    for mode in document["modes"]:
        yield f"== Mode: {mode['mode']} ({describe_units(mode['data'])}) =="
        yield from [f"No fit. {mode['error']}"] if "error" in mode else _one_fit(mode, unasked)


def fit_blocks(document: dict[str, Any], unasked: frozenset[str]) -> list[Block]:
    return [
        describe_model(document),
        *(_modes if "modes" in document else _one_fit)(document, unasked),
        *(f"Warning: {warning}" for warning in document["warnings"]),
    ]
