"""The sentences about failures to come: among new units, and among those that still run."""

import math
from collections.abc import Iterator

from irjax._data.sampling import Sampling
from irjax._findings.entries import CountForecast, FuturePrediction, Sections, Trend, WaitForecast
from irjax._findings.results import Setting
from irjax._report.groups import money
from irjax._report.phrases import (
    bounds,
    capitalised,
    chance,
    counted,
    exact,
    in_unit,
    listed,
    median_of,
    one_sided,
    written,
    written_median,
)
from irjax._report.replacement import about_replacement

_SETTLED = 0.95  # the probability from which a trend is stated as a fact


def in_scope(scope: str, sentence: str) -> str:
    """The sentence, opened by the conditions or the group that it is about."""
    return f"{capitalised(scope)}, {sentence[0].lower()}{sentence[1:]}" if scope else sentence


def _about_outcome(entry: CountForecast, observed: int, setting: Setting, unit: str | None) -> str:
    came = f"there {'was' if observed == 1 else 'were'} {counted(observed, setting.event)}"
    if entry.observed_for is not None and entry.observed_for < entry.horizon:
        return f"The records run on for only {written('time', entry.observed_for, unit=unit)}, in which {came}."
    ends = entry.bounds
    side = "below" if observed < ends.lower.value else "above" if observed > ends.upper.value else "within"
    return f"In fact {came}" + ("." if ends.reason else f", which is {side} those bounds.")


def _fleet(setting: Setting, is_pooled: bool) -> str:
    """The running units, which keep their own conditions whatever those of use are."""
    covariates = setting.covariates or []
    own = [covariate.column for covariate in covariates if not covariate.steps]
    kept = [f"with its own {listed(own)}"] if own else []
    kept += ["going on through the steps of the test"] if len(own) < len(covariates) else []
    units = f"the {counted(setting.running or 0, 'unit')} still {'under warranty' if setting.warranty else 'running'}"
    return units + (" in all the groups" if is_pooled else "") + (f" (each {' and '.join(kept)})" if kept else "")


def _about_forecast(entry: CountForecast, setting: Setting, fleet: str, unit: str | None) -> Iterator[str]:
    ends, period = entry.bounds, f"within a further {in_unit(exact(entry.horizon), unit)}"
    if setting.warranty and entry.horizon >= setting.warranty:
        period = "before their warranties end"
    typical = median_of(ends) if math.isnan(entry.mean.value) else entry.mean.value
    if not setting.running:
        yield f"No unit is still {'under warranty' if setting.warranty else 'running'}, so no {setting.event} can come."
        return
    if math.isnan(typical):
        yield f"There is no forecast for {fleet} {period}."
        return
    level = f"{100 * ends.level:g}%"
    span = "" if ends.reason else f" ({level} bounds {ends.lower.value:,} to {ends.upper.value:,})"
    if not ends.reason and not ends.upper.value:
        span = f" (with at least {100 * (1 + ends.level) / 2:g}% probability, none)"
    about = f"about {written('', typical, ends)}"
    if not setting.renew and setting.sampling is not Sampling.REPAIRS:
        yield f"Of {fleet}, {about} are expected to {'bring a claim' if setting.warranty else 'fail'} {period}{span}."
    else:
        among = f"{fleet} and the new units that replace them" if setting.renew else fleet
        sentence = f"Among {among}, {about} {setting.event}s are expected {period}{span}."
        spares = None if entry.spares is None or ends.reason else counted(round(entry.spares.value), "spare")
        yield sentence + (f" With {level} probability, {spares} will suffice." if spares else "")


def _about_cost(entry: CountForecast, setting: Setting) -> Iterator[str]:
    level = f"{100 * entry.bounds.level:g}%"
    if (cost := entry.cost) and setting.running and not entry.bounds.reason:
        span = f"({level} bounds {money(cost.lower)} to {money(cost.upper)})"
        priced = f"At {exact(cost.of_one_failure)} each, the {setting.event}s in that forecast"
        yield f"{priced} are expected to cost {money(cost.mean)} {span}."


def about_trend(trend: Trend, unit: str | None) -> str:
    probability = trend.probability_worse
    if probability.reason:
        return f"The probability that the units are getting worse {probability.reason.text}."
    verdict = "The data do not settle whether the units are getting worse"
    if abs(probability.value - 0.5) > _SETTLED - 0.5:
        verdict = f"The units are getting {'worse' if probability.value > 0.5 else 'better'}"
    later, earlier = (in_unit(exact(age), unit) for age in (trend.later, trend.earlier))
    event = f"they fail more often at {later} than at {earlier}"
    return f"{verdict}: the probability that {event} is {chance(probability.value)}."


def _about_prediction(future: FuturePrediction, setting: Setting, unit: str | None) -> str:
    kind, ends = "new unit" if setting.age is None else "such unit", future.bounds
    which = "the first failure" if future.rank == 1 else f"failure number {future.rank:,}"
    units = f"Among {future.of:,} {kind}s, {which}" if future.of > 1 else f"The failure of one {kind}"
    when = "could not be predicted" if ends.reason else f"comes after about {written_median('time', ends, unit)}"
    when = "will probably never come" if median_of(ends) == math.inf else when
    return f"{units} {when}{bounds(ends)}."


def _about_record(entry: WaitForecast, unit: str | None) -> str:
    what = "The next record" if entry.rank == 1 else f"The last of the next {entry.rank:,} records"
    ends = entry.bounds
    value = "could not be predicted" if ends.reason else f"is about {written_median('time', ends, unit)}"
    return f"{what} {value}{bounds(ends)}."


def _about_wait(entry: WaitForecast, event: str, among: str, unit: str | None) -> str:
    what, ends = f"the next {event}" if entry.rank == 1 else f"{entry.rank:,} more {event}s", entry.bounds
    if median_of(ends) != math.inf:
        wait = "could not be computed" if ends.reason else f"is about {written_median('time', ends, unit)}"
        return f"The wait for {what}{among} {wait}{bounds(ends)}."
    fewer = f"no further {event}" if entry.rank == 1 else f"fewer than {what}"
    sentence = f"Probably {fewer} will ever come{among}."
    if ends.lower.value < math.inf:
        soonest = one_sided("time", ends.lower.value, False, unit)
        sentence += f" With {100 * (1 + ends.level) / 2:g}% probability, the wait for {what} is {soonest}."
    return sentence


def about_futures(answers: Sections, setting: Setting, scope: str, is_pooled: bool, unit: str | None) -> Iterator[str]:
    """`scope` says which conditions and which group new units are of."""
    fleet = _fleet(setting, is_pooled)
    for future in answers.predictions:
        yield in_scope(scope, _about_prediction(future, setting, unit))
    for forecast in answers.forecasts:
        yield from _about_forecast(forecast, setting, fleet, unit)
        if forecast.observed is not None:
            yield _about_outcome(forecast, forecast.observed, setting, unit)
        yield from _about_cost(forecast, setting)
    for entry in answers.next:
        if setting.sampling.is_records:
            yield _about_record(entry, unit)
        else:
            yield _about_wait(entry, setting.event, f" among {fleet}" if scope else "", unit)
    if answers.replacement:
        advice, *reasons = about_replacement(answers.replacement, setting, is_pooled, unit)
        yield from [in_scope(scope, advice), *reasons]
        if setting.has_no_failure and not answers.replacement.reason:
            yield "No unit has failed, so that advice rests on the model and the prior."
