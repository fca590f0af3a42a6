"""How well the computer found a fit's numbers, which is a far smaller matter than how well the data determine them."""

import math
from collections.abc import Iterator

from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._findings.entries import Sections
from irjax._findings.figures import Figure, IntervalEstimate
from irjax._findings.results import FitResult, SystemResult
from irjax._report.phrases import name_target, percent
from irjax._report.tables import Block, Table, figure

_MEANING = "Monte Carlo errors come from the computation alone. The bounds give the uncertainty."


def _diagnostics(run: Diagnostics | WeightDiagnostics, of: str) -> Block:
    if isinstance(run, WeightDiagnostics):
        return (
            f"Importance weights{of}: {run.nodes:,} nodes have an effective number of {run.effective_nodes:,.0f}, with "
            f"a tail index of {run.tail_index:.2f}. Modes found: {run.peaks}. The ends of intervals have an error of "
            f"about {run.probability_error:.4f} in probability."
        )
    rows = [[name, f"{r_hat:.3f}", f"{run.effective_size[name]:.0f}"] for name, r_hat in run.r_hat.items()]
    title = f"Sampler{of} ({run.divergences} divergences, acceptance {run.acceptance:.2f})"
    return Table(title, ["parameter", "R-hat", "effective draws"], rows)


def _ends(subject: str, bounds: IntervalEstimate) -> Iterator[tuple[str, Figure | None]]:
    yield from ((f"{subject}, {end}", getattr(bounds, end)) for end in ("median", "lower", "upper"))


def _figures(answers: Sections) -> Iterator[tuple[str, Figure | None]]:
    for estimate in answers.estimates:
        yield f"{name_target(estimate.target)}, under {estimate.loss} loss", estimate.value
    for interval in (*answers.intervals, *(answers.one_sided or ())):
        yield from _ends(f"{name_target(interval.target)}, {interval.kind or 'one-sided'}", interval.bounds)
    for future in answers.predictions:
        yield from _ends(f"failure {future.rank} of {future.of}", future.bounds)
    for forecast in answers.forecasts:
        yield f"count within {forecast.horizon:g}, mean", forecast.mean
        yield from _ends(f"count within {forecast.horizon:g}", forecast.bounds)
    for wait in answers.next:
        yield from _ends(f"wait for {wait.rank} more", wait.bounds)
    yield "age for replacement", answers.replacement.age if answers.replacement else None
    yield "log marginal likelihood", answers.log_marginal_likelihood


def _fits(result: FitResult | SystemResult) -> dict[str, FitResult]:
    if isinstance(result, FitResult):
        return {"": result}
    return {f" of {mode.mode}": mode.fit for mode in result.modes if isinstance(mode.fit, FitResult)}


def _with_errors(result: FitResult | SystemResult) -> list[tuple[str, float, float]]:
    named = [] if isinstance(result, FitResult) else list(_figures(result.answers))
    for mode in result.modes if isinstance(result, SystemResult) else ():
        named += _ends(f"share of {mode.mode}", mode.share) if mode.share else ()
    named += [(name + of, found) for of, fit in _fits(result).items() for name, found in _figures(fit.answers)]
    return [(name, x.value, x.mcse) for name, x in named if x and x.mcse and math.isfinite(x.value + x.mcse)]


def numerical_blocks(result: FitResult | SystemResult, in_full: bool) -> list[Block]:
    """The diagnostics, and the Monte Carlo errors: each one, or else only the greatest."""
    blocks = [_diagnostics(fit.diagnostics, of) for of, fit in _fits(result).items() if fit.diagnostics is not None]
    errors = _with_errors(result)
    if errors and in_full:
        rows = [[name, figure(value), figure(error, 2)] for name, value, error in errors]
        return [*blocks, Table("Monte Carlo standard errors", ["answer", "value", "error"], rows, notes=[_MEANING])]
    # The ends of intervals are left out, since one that lies near 0 has a vast relative error that means nothing.
    estimates = [entry for fit in _fits(result).values() for entry in fit.answers.estimates]
    shares = {
        name_target(entry.target): entry.value.mcse / abs(entry.value.value)
        for entry in estimates
        if entry.value.mcse and entry.value.value and math.isfinite(entry.value.value + entry.value.mcse)
    }
    if shares:
        worst = max(shares, key=shares.__getitem__)
        blocks.append(
            f"The greatest Monte Carlo error of an estimate is {percent(shares[worst], 1)} of its value ({worst}). "
            "That comes from the computation alone, and --json or --report gives it for every answer."
        )
    return blocks
