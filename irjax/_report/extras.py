"""Sentences and tables about a fraction, a threshold, a second population, and the laws in an average."""

from collections.abc import Iterator
from typing import Any

from irjax._families.builtin import title_of
from irjax._report.phrases import listed, one_sided
from irjax._report.tables import Table, figure

Document = dict[str, Any]
_WELL_BOUNDED = 0.8  # a fraction that is known to be above this has been bounded, though it may be 1
_IN_WORDS = {
    "defective": "only a fraction of the units can fail",
    "threshold": "nothing fails before a threshold",
    "mixture": "there are two populations",
}


def is_unsupported(document: Document, target: str) -> bool:
    """Whether an estimate of this would only give the prior back."""
    extra = document.get("extra", {"needed": True})
    if extra["needed"] or target.startswith("effect:"):
        return False
    name = target.removeprefix("inverse_")
    is_parameter = name in (*document["mle"]["parameters"], "scale")
    is_untold = extra["kind"] == "mixture" or (extra["kind"] == "defective" and extra.get("lower", 1) < _WELL_BOUNDED)
    return is_parameter and (name in ("fraction", "threshold") or is_untold)


def about_extra(document: Document, unit: str | None) -> Iterator[str]:
    extra = document.get("extra", {"needed": True})
    if extra["needed"]:
        return
    as_well = f"the plain {title_of(extra['simpler'])} model fits about as well"
    sure = f"with {100 * extra['level']:g}% probability" if "level" in extra else None
    if extra["kind"] == "mixture":
        yield (
            f"A second population is not needed: {as_well}. The data do not tell the components apart, so their "
            "parameters and the fraction mostly repeat the prior."
        )
    elif extra["kind"] == "threshold":
        yield f"The data do not show a threshold: {as_well}."
        yield from [f"Any threshold is {one_sided('time', extra['upper'], True, unit)}, {sure}."] if sure else []
    elif sure and extra["lower"] < _WELL_BOUNDED:
        yield (
            f"The test was too short to bound the fraction that can fail: {as_well}, and in that every unit fails in "
            f"the end. The fraction is {one_sided('share', extra['lower'], False)}, {sure}. Above that it only "
            "repeats the prior, as do answers about times beyond the test."
        )
    else:
        yield f"The data do not show that any unit escapes failure: {as_well}."
        if sure:
            yield f"The fraction that can fail is {one_sided('share', extra['lower'], False)}, {sure}."


def about_better_model(better: Document) -> str:
    still = ", though still badly" if better["fits_badly"] else ""
    meaning = f", in which {_IN_WORDS[better['kind']]}," if better["kind"] in _IN_WORDS else ""
    return (
        f"The model {better['model']}{meaning} fits far better{still}: its AIC is lower by {better['aic_gain']:.0f}. "
        f"Try: {better['command']}"
    )


def about_weights(document: Document) -> Iterator[str]:
    if "weights" in document:
        pairs = zip(document["models"], document["weights"], strict=True)
        weights = [f"{weight:.1%} for the {title_of(entry['model'])}" for entry, weight in pairs]
        yield f"Answers are averaged over the laws by their probabilities: {listed(weights)}."


def weights_table(document: Document) -> Table:
    rows = [
        [entry["model"], entry["fit_check"]["verdict"], figure(weight, 4), figure(entry["mle"]["log_likelihood"], 7)]
        for entry, weight in zip(document["models"], document["weights"], strict=True)
    ]
    return Table("The laws in the average", ["model", "fit", "probability", "greatest log-likelihood"], rows, 2)
