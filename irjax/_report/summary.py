"""A fit's answers in plain sentences, for a reader who is no statistician."""

import math
from collections.abc import Iterator
from typing import Any

from irjax._families.builtin import title_of
from irjax._report.covariates import about_covariates, describe_use, is_an_energy
from irjax._report.extras import about_extra, about_weights, is_unsupported
from irjax._report.fit_tables import CREDIBLE_KINDS, has_posterior
from irjax._report.phrases import bounds, counted, exact, failures_in_total, in_unit, one_sided, rounded, written
from irjax._report.replacement import about_replacement

Document = dict[str, Any]
_LOSSES = {"absolute": "", "squared": " on average"}
_OF_COVARIATES = {
    "effect": "the effect of {}",
    "acceleration": "life in use over life at {}",
    "outlives": "the chance that a unit in use outlives one at {}",
}
_VERDICTS = {
    "poor": "The {model} model fits these data badly{p}, so do not rely on these answers.",
    "doubtful": "The fit of the {model} model is doubtful{p}. Compare other models before relying on it.",
    "adequate": "A check found no sign that the {model} model fits badly.",
    "untested": "Whether the {model} model fits could not be tested on these data.",
}


def describe_target(target: str, age: float | None = None, unit: str | None = None) -> str:
    name, _, number = (part.strip() for part in target.partition(":"))
    if name in _OF_COVARIATES:
        column, _, value = number.partition(":")
        return _OF_COVARIATES[name].format(f"{column} = {value}" if value else column)
    given, further = float(number or 0), "further " if age is not None else ""
    time = in_unit(exact(given), unit)
    return {
        "reliability": f"the chance of surviving {'a further' if further else 'to'} {time}",
        "hazard": f"the failure rate {'after a further' if further else 'at'} {time}",
        "quantile": f"the {further}time by which {exact(100 * given)}% have failed",
        "mean": f"the mean {further}life",
        "restricted-mean": f"the mean working time within {'a further' if further else 'the first'} {time}",
    }.get(name, f"the model's {target}")


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _of(target: str, entries: list[Document]) -> list[Document]:
    return [entry for entry in entries if entry["target"] == target]


def _about_target(document: Document, target: str, unasked: frozenset[str], unit: str | None) -> str:
    answers, only_bounds = document.get("system", document), document["data"]["right"] == document["data"]["units"]
    subject = _capitalised(describe_target(target, document.get("age"), unit))
    subject += ", in eV," if is_an_energy(target, document.get("covariates", [])) else ""
    interval = _of(target, answers["intervals"])[0]
    first, *others = _of(target, answers["estimates"])
    others = [entry for entry in others if entry["loss"] not in unasked]
    limits = [entry for entry in _of(target, answers.get("one_sided", [])) if "reason" not in entry]
    safe = ""
    if limits:
        is_upper = target.startswith(("hazard", "inverse_"))
        bound = one_sided(target, limits[0]["upper" if is_upper else "lower"], is_upper, unit)
        safe = f"is {bound}, with {100 * limits[0]['level']:g}% probability."
        if only_bounds and first["loss"] in unasked:
            return f"{subject} {safe}"

    def estimate(entry: Document, ends: str = "") -> str:
        if math.isnan(entry["value"]):
            return f"has no estimate under {entry['loss']} loss{ends}: that {entry['reason']}."
        if entry["value"] == math.inf and "never fail" in entry["reason"]:
            return f"is infinite, since too few units ever fail{ends}."
        under = _LOSSES.get(entry["loss"], f" under {entry['loss']} loss")
        under = " at the median" if entry["loss"] == "absolute" and others else under
        return f"is {written(target, entry['value'], interval, unit)}{under}{ends}."

    further = [*map(estimate, others), *([safe] if safe else [])]
    opening = f"{subject} {estimate(first, bounds(interval, target))}"
    return " It ".join([opening, *further])


def _by_classical_methods(document: Document, target: str, unit: str | None) -> Iterator[str]:
    subject = describe_target(target, document.get("age"), unit)
    for entry in _of(target, document.get("classical", [])):
        found = f"is {written(target, entry['value'], unit=unit)}" if "reason" not in entry else entry["reason"]
        yield f"The {entry['estimator']} estimate of {subject} {found}."
    for entry in _of(target, document.get("intervals", [])):
        if entry["kind"] not in CREDIBLE_KINDS:
            ends = written(target, entry["lower"], entry), written(target, entry["upper"], entry, unit)
            found = entry.get("reason") or f"is {' to '.join(ends)}"
            yield f"The {100 * entry['level']:g}% {entry['kind']} confidence interval of {subject} {found}."


def _classical(document: Document, unasked: frozenset[str], unit: str | None) -> Iterator[str]:
    for fit in document.get("modes", [document]):
        targets = list(dict.fromkeys(entry["target"] for entry in fit.get("estimates", [])))
        for target in [target for target in targets if target not in unasked] or targets:
            for sentence in _by_classical_methods(fit, target, unit):
                yield f"For {fit['mode']}: {sentence}" if "mode" in fit else sentence


def _about_outcome(entry: Document, unit: str | None) -> str:
    if entry["observed_for"] < entry["horizon"]:
        period = written("time", entry["observed_for"], unit=unit)
        return f"The records run on for only {period}, in which {entry['observed']:,} failed."
    side = (
        "below" if entry["observed"] < entry["lower"] else "above" if entry["observed"] > entry["upper"] else "within"
    )
    return f"In fact {entry['observed']:,} failed" + ("." if "reason" in entry else f", which is {side} those bounds.")


def _time(entry: Document, unit: str | None) -> str:
    return written("time", entry["median"], entry, unit)


def _about_futures(answers: Document, running: int | None, age: float | None, unit: str | None) -> Iterator[str]:
    for entry in answers["predictions"]:
        kind = "new unit" if age is None else "such unit"
        units = f"Among {entry['of']:,} {kind}s, failure {entry['rank']:,}"
        units = units if entry["of"] > 1 else f"The failure of one {kind}"
        when = "could not be predicted" if "reason" in entry else f"comes after about {_time(entry, unit)}"
        when = "will probably never come" if entry["median"] == math.inf else when
        yield f"{units} {when}{bounds(entry)}."
    for entry in answers["forecasts"]:
        fleet = f"the {counted(running or 0, 'unit')} still running"
        period = f"within a further {in_unit(exact(entry['horizon']), unit)}"
        if not running:
            yield f"No unit is still running, so none can fail {period}."
        elif math.isnan(entry["mean"]):
            yield f"There is no forecast for {fleet} {period}."
        else:
            ends = (
                ""
                if "reason" in entry
                else f" ({100 * entry['level']:g}% bounds {entry['lower']:,} to {entry['upper']:,})"
            )
            yield f"Of {fleet}, about {written('', entry['mean'], entry)} are expected to fail {period}{ends}."
        if "observed" in entry:
            yield _about_outcome(entry, unit)
    for entry in answers["next"]:
        what = "the next failure" if entry["rank"] == 1 else f"{entry['rank']:,} more failures"
        wait = "could not be computed" if "reason" in entry else f"is about {_time(entry, unit)}"
        wait = "will probably never end" if entry["median"] == math.inf else wait
        yield f"The wait for {what} {wait}{bounds(entry)}."
    if "replacement" in answers:
        yield from about_replacement(answers["replacement"], age, unit)


def _about_modes(document: Document, unit: str | None) -> Iterator[str]:
    for mode in document["modes"]:
        if not has_posterior(mode):
            reason = mode.get("error") or mode["no_posterior"]
            yield f"The mode {mode['mode']} could not be fitted, and is left out. {reason}"
        elif mode["gains"] and "reason" not in mode["share"]:
            share, gain = mode["share"], mode["gains"][0]
            median = written("share", share["median"], share)
            sentence = f"{mode['mode']} would end {median} of all lives{bounds(share, 'share')}."
            if "reason" not in gain:
                is_chance = gain["target"].startswith("reliability")
                size = (
                    f"{rounded(100 * abs(gain['median']), 2)} points"
                    if is_chance
                    else written(gain["target"], abs(gain["median"]), gain, unit)
                )
                change = "raise" if gain["median"] >= 0 else "lower"
                subject = describe_target(gain["target"], document.get("age"), unit)
                sentence += f" Removing it would {change} {subject} by {size}."
            yield f"The mode {sentence}"


def _model_of(document: Document) -> str:
    return "averaged" if "weights" in document else title_of(document["model"])


def _what_was_fitted(document: Document, unit: str | None) -> str:
    counts, fixed = document["data"], " and ".join(f"{name} = {value:g}" for name, value in document["fixed"].items())
    failed = counts["units"] - counts["right"]
    model = f"The {_model_of(document)} model" + (f" with {fixed}" if fixed else "")
    if "exposure" in counts:
        return f"{model} was fitted to {failures_in_total(failed, counts['exposure'], unit)}."
    units = counted(counts["units"], "unit")
    outcome = "all" if not counts["right"] else f"{failed:,}" if failed else "none"
    each = f"each of {len(document['modes'])} failure modes, taken as independent, in " if "modes" in document else ""
    return f"{model} was fitted to {each}{units}, of which {outcome} failed."


def _about_fit(document: Document) -> Iterator[str]:
    checks = [(mode["mode"], mode["fit_check"]) for mode in document.get("modes", []) if "error" not in mode]
    checks = checks or [("", document["fit_check"])]
    if len({check["verdict"] for _, check in checks}) == 1:
        checks = [("", checks[0][1] | ({"p_value": math.nan} if len(checks) > 1 else {}))]
    for mode, check in checks:
        p = "" if math.isnan(check["p_value"]) else f" (p = {check['p_value']:.2g})"
        yield (f"For {mode}: " if mode else "") + _VERDICTS[check["verdict"]].format(model=_model_of(document), p=p)


def summarise(document: Document, unasked: frozenset[str], unit: str | None) -> list[str]:
    """What was fitted to what, the answers, and whether the model fits. `unasked` targets yield to any other answer."""
    if "error" in document:
        return [f"No fit. {document['error']}"]
    answers, age, covariates = document.get("system", document), document.get("age"), document.get("covariates", [])
    futures = list(_about_futures(answers, document.get("running"), age, unit))
    targets = list(dict.fromkeys(entry["target"] for entry in answers["estimates"]))
    wanted = [target for target in targets if target not in unasked]
    shown = [target for target in (wanted if wanted or futures else targets) if not is_unsupported(document, target)]
    bayes = [*(_about_target(document, target, unasked, unit) for target in shown), *futures]
    return [
        _what_was_fitted(document, unit),
        *about_weights(document),
        *([f"Answers are for the conditions of use, {describe_use(covariates)}."] if covariates else []),
        *(
            []
            if age is None
            else [f"Answers about life concern a unit that has already survived to {in_unit(exact(age), unit)}."]
        ),
        *(
            bayes
            if has_posterior(document)
            else ["There is no posterior, so only classical answers are given.", *futures]
        ),
        *about_extra(document, unit),
        *_classical(document, unasked, unit),
        *about_covariates(covariates),
        *(_about_modes(document, unit) if "modes" in document else []),
        *_about_fit(document),
    ]
