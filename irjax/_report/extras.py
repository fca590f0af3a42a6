"""Sentences and tables about a fraction, a threshold, a second population, and the laws in an average."""

import math
from collections.abc import Iterator

from irjax._families.builtin import title_of
from irjax._findings.results import AveragedLaw, BetterModel, ExtraPart, FitResult
from irjax._report.phrases import listed, one_sided
from irjax._report.tables import Table, figure

_WELL_BOUNDED = 0.8  # a fraction that is known to be above this has been bounded, though it may be 1
_IN_WORDS = {
    "defective": "only a fraction of the units can fail",
    "threshold": "nothing fails before a threshold",
    "mixture": "there are two populations",
}


def is_unsupported(result: FitResult, target: str) -> bool:
    """Whether an estimate of this would only give the prior back."""
    extra = result.extra
    if extra is None or extra.needed or result.mle is None or target.startswith("effect:"):
        return False
    name = target.removeprefix("inverse_")
    is_parameter = name in (*result.mle.parameters, "scale")
    is_untold = extra.kind == "mixture" or (extra.kind == "defective" and _is_loosely_bounded(extra))
    return is_parameter and (name in ("fraction", "threshold") or is_untold)


def _is_loosely_bounded(fraction: ExtraPart) -> bool:
    return fraction.bounds is not None and fraction.bounds.lower.value < _WELL_BOUNDED


def about_extra(extra: ExtraPart | None, unit: str | None) -> Iterator[str]:
    if extra is None or extra.needed:
        return
    as_well = f"the plain {title_of(extra.simpler)} model fits about as well"
    sure, lower, upper = None, math.nan, math.nan
    if (ends := extra.bounds) is not None:
        sure, lower, upper = f"with {100 * ends.level:g}% probability", ends.lower.value, ends.upper.value
    if extra.kind == "mixture":
        yield (
            f"A second population is not needed: {as_well}. The data do not tell the components apart, so their "
            "parameters and the fraction mostly repeat the prior."
        )
    elif extra.kind == "threshold":
        yield f"The data do not show a threshold: {as_well}."
        yield from [f"Any threshold is {one_sided('time', upper, True, unit)}, {sure}."] if sure else []
    elif _is_loosely_bounded(extra):
        yield (
            f"The test was too short to bound the fraction that can fail: {as_well}, and in that every unit fails in "
            f"the end. The fraction is {one_sided('share', lower, False)}, {sure}. Above that it only "
            "repeats the prior, as do answers about times beyond the test."
        )
    else:
        yield f"The data do not show that any unit escapes failure: {as_well}."
        if sure:
            yield f"The fraction that can fail is {one_sided('share', lower, False)}, {sure}."


def about_better_model(better: BetterModel) -> str:
    still = ", though still badly" if better.fits_badly else ""
    meaning = f", in which {_IN_WORDS[better.kind]}," if better.kind in _IN_WORDS else ""
    return (
        f"The model {better.model}{meaning} fits far better{still}: its AIC is lower by {better.aic_gain:.0f}. "
        f"Try: {better.command}"
    )


def _weighed(result: FitResult) -> list[tuple[AveragedLaw, float]]:
    return list(zip(result.models or [], result.weights or [], strict=True))


def about_weights(result: FitResult) -> Iterator[str]:
    if weights := [f"{weight:.1%} for the {title_of(law.model)}" for law, weight in _weighed(result)]:
        yield f"Answers are averaged over the laws by their probabilities: {listed(weights)}."


def weights_table(result: FitResult) -> Table:
    rows = [
        [law.model, law.fit_check.verdict, figure(weight, 4), figure(law.mle.log_likelihood, 7)]
        for law, weight in _weighed(result)
    ]
    return Table("The laws in the average", ["model", "fit", "probability", "greatest log-likelihood"], rows, 2)
