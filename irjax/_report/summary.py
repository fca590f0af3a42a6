"""A fit's answers in plain sentences, for a reader who is no statistician."""

import math
from collections.abc import Iterator

from irjax._data.sampling import Sampling
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._families.builtin import split_models, title_of
from irjax._findings.entries import BayesEstimate, CountForecast, Sections, Trend
from irjax._findings.figures import Cause
from irjax._findings.results import EarlierData, FitResult, NoFit, Result, Setting, SystemResult, has_posterior
from irjax._report.covariates import about_covariates, describe_use, is_an_energy
from irjax._report.data_phrases import describe_units
from irjax._report.extras import about_extra, about_weights, is_unsupported
from irjax._report.groups import about_pooling, money
from irjax._report.phrases import (
    bounds,
    chance,
    counted,
    describe_target,
    exact,
    failures_in_total,
    in_unit,
    listed,
    median_of,
    one_sided,
    rounded,
    written,
    written_median,
)
from irjax._report.replacement import about_replacement

_LOSSES = {"absolute": "", "squared": " on average"}
_SETTLED = 0.95  # the probability from which a trend is stated as a fact
_OF_ONE_LIFE = ("reliability", "quantile", "mean", "restricted-mean")
_VERDICTS = {
    "poor": "The {model} model fits these data badly{p}, so do not rely on these answers.",
    "doubtful": "The fit of the {model} model is doubtful{p}. Compare other models before relying on it.",
    "adequate": "A check found no sign that the {model} model fits badly.",
    "untested": "Whether the {model} model fits could not be tested on these data.",
}


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _about_target(result: FitResult | SystemResult, target: str, unasked: frozenset[str], unit: str | None) -> str:
    answers, setting = result.answers, result.setting
    subject = _capitalised(describe_target(target, setting.age, unit))
    subject += ", in eV," if is_an_energy(target, setting.covariates or []) else ""
    interval = next(entry.bounds for entry in answers.intervals if entry.target == target)
    first, *others = (entry for entry in answers.estimates if entry.target == target)
    others = [entry for entry in others if entry.loss not in unasked]
    limits = [entry.bounds for entry in answers.one_sided or [] if entry.target == target and not entry.bounds.reason]
    safe = ""
    if limits:
        is_upper = target.startswith(("hazard", "inverse_", "failures"))
        bound = one_sided(target, (limits[0].upper if is_upper else limits[0].lower).value, is_upper, unit)
        safe = f"is {bound}, with {100 * limits[0].level:g}% probability."
        if setting.has_no_failure and first.loss in unasked:
            return f"{subject} {safe}"

    def estimate(entry: BayesEstimate, ends: str = "") -> str:
        value, reason = entry.value.value, entry.value.reason
        if reason and math.isnan(value):
            return f"has no estimate under {entry.loss} loss{ends}: that {reason.text}."
        if reason and reason.code is Cause.NEVER_FAILS:
            return f"is infinite, since too few units ever fail{ends}."
        under = _LOSSES.get(entry.loss, f" under {entry.loss} loss")
        under = " at the median" if entry.loss == "absolute" and others else under
        return f"is {written(target, value, interval, unit)}{under}{ends}."

    further = [*map(estimate, others), *([safe] if safe else [])]
    opening = f"{subject} {estimate(first, bounds(interval, target))}"
    return " It ".join([opening, *further])


def _by_classical_methods(result: FitResult, target: str, unit: str | None) -> Iterator[str]:
    subject = describe_target(target, result.setting.age, unit)
    for entry in result.answers.classical or []:
        if entry.target == target:
            reason = entry.value.reason
            found = reason.text if reason else f"is {written(target, entry.value.value, unit=unit)}"
            yield f"The {entry.estimator} estimate of {subject} {found}."
    for interval in result.answers.intervals:
        if interval.target == target and interval.kind not in INTERVAL_KINDS:
            ends = interval.bounds
            span = f"{written(target, ends.lower.value, ends)} to {written(target, ends.upper.value, ends, unit)}"
            found = ends.reason.text if ends.reason else f"is {span}"
            yield f"The {100 * ends.level:g}% {interval.kind} confidence interval of {subject} {found}."


def _fits_in(result: FitResult | SystemResult) -> dict[str, FitResult]:
    """Each fit of one law, by the words that open a sentence about it."""
    if isinstance(result, FitResult):
        return {"": result}
    return {f"For {mode.mode}: ": mode.fit for mode in result.modes if isinstance(mode.fit, FitResult)}


def _classical(result: FitResult | SystemResult, unasked: frozenset[str], unit: str | None) -> Iterator[str]:
    for opening, fit in _fits_in(result).items():
        targets = fit.answers.targets
        for target in [target for target in targets if target not in unasked] or targets:
            yield from (opening + sentence for sentence in _by_classical_methods(fit, target, unit))


def _about_outcome(entry: CountForecast, observed: int, unit: str | None) -> str:
    if entry.observed_for is not None and entry.observed_for < entry.horizon:
        period = written("time", entry.observed_for, unit=unit)
        return f"The records run on for only {period}, in which {observed:,} failed."
    ends = entry.bounds
    side = "below" if observed < ends.lower.value else "above" if observed > ends.upper.value else "within"
    return f"In fact {observed:,} failed" + ("." if ends.reason else f", which is {side} those bounds.")


def _about_forecast(entry: CountForecast, setting: Setting, unit: str | None) -> str:
    fleet, ends = f"the {counted(setting.running or 0, 'unit')} still running", entry.bounds
    period = f"within a further {in_unit(exact(entry.horizon), unit)}"
    if not setting.running:
        return f"No unit is still running, so none can fail {period}."
    typical = median_of(ends) if math.isnan(entry.mean.value) else entry.mean.value
    if math.isnan(typical):
        return f"There is no forecast for {fleet} {period}."
    span = "" if ends.reason else f" ({100 * ends.level:g}% bounds {ends.lower.value:,} to {ends.upper.value:,})"
    about = f"about {written('', typical, ends)}"
    if not setting.renew and setting.sampling is not Sampling.REPAIRS:
        return f"Of {fleet}, {about} are expected to fail {period}{span}."
    among = f"{fleet} and the new units that replace them" if setting.renew else fleet
    sentence = f"Among {among}, {about} failures are expected {period}{span}."
    if entry.spares is None or ends.reason:
        return sentence
    spares = counted(round(entry.spares.value), "spare")
    return f"{sentence} With {100 * ends.level:g}% probability, {spares} will suffice."


def _about_trend(trend: Trend, unit: str | None) -> str:
    probability = trend.probability_worse
    if probability.reason:
        return f"The probability that the units are getting worse {probability.reason.text}."
    verdict = "The data do not settle whether the units are getting worse"
    if abs(probability.value - 0.5) > _SETTLED - 0.5:
        verdict = f"The units are getting {'worse' if probability.value > 0.5 else 'better'}"
    later, earlier = (in_unit(exact(age), unit) for age in (trend.later, trend.earlier))
    event = f"they fail more often at {later} than at {earlier}"
    return f"{verdict}: the probability that {event} is {chance(probability.value)}."


def _about_futures(answers: Sections, setting: Setting, unit: str | None) -> Iterator[str]:
    for future in answers.predictions:
        kind, ends = "new unit" if setting.age is None else "such unit", future.bounds
        units = (
            f"Among {future.of:,} {kind}s, failure {future.rank:,}" if future.of > 1 else f"The failure of one {kind}"
        )
        when = "could not be predicted" if ends.reason else f"comes after about {written_median('time', ends, unit)}"
        when = "will probably never come" if median_of(ends) == math.inf else when
        yield f"{units} {when}{bounds(ends)}."
    for forecast in answers.forecasts:
        yield _about_forecast(forecast, setting, unit)
        if (cost := forecast.cost) and setting.running and not forecast.bounds.reason:
            ends = f"{100 * forecast.bounds.level:g}% bounds {money(cost.lower)} to {money(cost.upper)}"
            yield f"At {exact(cost.of_one_failure)} each, they are expected to cost {money(cost.mean)} ({ends})."
        if forecast.observed is not None:
            yield _about_outcome(forecast, forecast.observed, unit)
    for entry in answers.next if setting.sampling.is_records else ():
        what = "The next record" if entry.rank == 1 else f"Further record number {entry.rank:,}"
        value = (
            "could not be predicted"
            if entry.bounds.reason
            else f"is about {written_median('time', entry.bounds, unit)}"
        )
        yield f"{what} {value}{bounds(entry.bounds)}."
    for entry in () if setting.sampling.is_records else answers.next:
        what, ends = "the next failure" if entry.rank == 1 else f"{entry.rank:,} more failures", entry.bounds
        wait = "could not be computed" if ends.reason else f"is about {written_median('time', ends, unit)}"
        wait = "will probably never end" if median_of(ends) == math.inf else wait
        yield f"The wait for {what} {wait}{bounds(ends)}."
    if answers.replacement:
        yield from about_replacement(answers.replacement, setting.age, unit)


def _about_modes(result: SystemResult, unit: str | None) -> Iterator[str]:
    is_repaired = result.setting.sampling is Sampling.REPAIRS
    for mode in result.modes:
        if not has_posterior(mode.fit):
            reason = mode.fit.error if isinstance(mode.fit, NoFit) else mode.fit.no_posterior
            yield f"The mode {mode.mode} could not be fitted, and is left out. {reason}"
        elif mode.gains and mode.share and not mode.share.reason:
            target, gain = mode.gains[0].target, mode.gains[0].bounds
            share = written_median("share", mode.share)
            part = f"cause {share} of new units' first failures" if is_repaired else f"end {share} of all lives"
            sentence = f"The mode {mode.mode} would {part}{bounds(mode.share, 'share')}."
            if not gain.reason:
                size, change = abs(median_of(gain)), "raise" if median_of(gain) >= 0 else "lower"
                is_chance = target.startswith("reliability")
                amount = f"{rounded(100 * size, 2)} points" if is_chance else written(target, size, gain, unit)
                sentence += (
                    f" Removing it would {change} {describe_target(target, result.setting.age, unit)} by {amount}."
                )
            yield sentence


def _model_of(result: FitResult | SystemResult) -> str:
    if isinstance(result, FitResult) and result.weights:
        return "averaged"
    return listed(list(map(title_of, split_models(result.setting.model))))


def _what_was_fitted(result: FitResult | SystemResult, unit: str | None) -> str:
    counts = result.setting.data
    fixed = " and ".join(f"{name} = {value:g}" for name, value in result.setting.fixed.items())
    failed = counts["units"] - counts["right"]
    model = f"The {_model_of(result)} model" + (f" with {fixed}" if fixed else "")
    if "exposure" in counts:
        return f"{model} was fitted to {failures_in_total(failed, counts['exposure'], unit)}."
    if "sampling" in counts:
        each = (
            f"each of {len(result.modes)} failure modes, taken as independent, in "
            if isinstance(result, SystemResult)
            else ""
        )
        return f"{model} was fitted to {each}{describe_units(counts)}."
    units = counted(counts["units"], "unit")
    outcome = "all" if not counts["right"] else f"{failed:,}" if failed else "none"
    if isinstance(result, FitResult) and result.pooling:
        units += f" in {len(result.pooling.groups):,} pooled groups"
    if isinstance(result, SystemResult):
        units = f"each of {len(result.modes)} failure modes, taken as independent, in {units}"
    return f"{model} was fitted to {units}, of which {outcome} failed."


def _about_earlier(earlier: EarlierData) -> str:
    counts = earlier.data
    failures = counted(counts["failures"] + counts["left"] + counts["interval"], "failure")
    return (
        f"The earlier data, with {failures}, are taken to have the same {listed(earlier.borrowed or ['fixed values'])}."
    )


def _about_fit(result: FitResult | SystemResult) -> Iterator[str]:
    checks = {opening: fit.fit_check for opening, fit in _fits_in(result).items()}
    first, *others = checks.values()
    if all(check.verdict == first.verdict for check in others):
        checks = {"": first._replace(p_value=math.nan) if others else first}
    for opening, check in checks.items():
        p = "" if math.isnan(check.p_value) else f" (p = {check.p_value:.2g})"
        yield opening + _VERDICTS[check.verdict].format(model=_model_of(_fits_in(result).get(opening, result)), p=p)


def _sentences(result: FitResult | SystemResult, unasked: frozenset[str], unit: str | None) -> Iterator[str]:
    setting, one_fit = result.setting, result if isinstance(result, FitResult) else None
    yield _what_was_fitted(result, unit)
    yield from about_weights(one_fit) if one_fit else ()
    yield from [_about_earlier(one_fit.earlier)] if one_fit and one_fit.earlier else ()
    yield from about_pooling(one_fit.pooling) if one_fit and one_fit.pooling else ()
    if setting.covariates:
        yield f"Answers are for the conditions of use, {describe_use(setting.covariates)}."
    if setting.age is not None:
        yield f"Answers about life concern a unit that has already survived to {in_unit(exact(setting.age), unit)}."
    futures, targets = list(_about_futures(result.answers, setting, unit)), result.answers.targets
    if has_posterior(result):
        yield from [_about_trend(result.answers.trend, unit)] if result.answers.trend else ()
        wanted = [target for target in targets if target not in unasked]
        if setting.sampling is Sampling.REPAIRS and (
            result.answers.predictions or any(name.partition(":")[0] in _OF_ONE_LIFE for name in wanted)
        ):
            yield "Answers about a life concern the time until a unit's first failure."
        for target in wanted if wanted or futures else targets:
            if not (one_fit and is_unsupported(one_fit, target)):
                yield _about_target(result, target, unasked, unit)
    else:
        yield "There is no posterior, so only classical answers are given."
    yield from futures
    yield from about_extra(one_fit.extra, unit) if one_fit else ()
    yield from _classical(result, unasked, unit)
    yield from about_covariates(setting.covariates or [])
    yield from _about_modes(result, unit) if isinstance(result, SystemResult) else ()
    yield from _about_fit(result)


def summarise(result: Result, unasked: frozenset[str], unit: str | None) -> list[str]:
    """What was fitted to what, the answers, and whether the model fits. `unasked` targets yield to any other answer."""
    return [f"No fit. {result.error}"] if isinstance(result, NoFit) else list(_sentences(result, unasked, unit))
