"""A fit's answers in plain sentences, for a reader who is no statistician."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from irjax._classical.objectives import ESTIMATORS
from irjax._data.covariates import FACTOR
from irjax._data.sampling import Sampling
from irjax._decision.intervals import INTERVAL_KINDS
from irjax._families.builtin import title_of
from irjax._findings.entries import BayesEstimate
from irjax._findings.figures import Cause
from irjax._findings.results import (
    EarlierData,
    FitResult,
    NoFit,
    Pooling,
    Result,
    SystemResult,
    counts_of,
    has_posterior,
)
from irjax._report.covariates import OF_REPAIRED, OF_SYSTEM, Lives, about_covariates, describe_use, is_an_energy
from irjax._report.data_phrases import describe_units
from irjax._report.extras import about_extra, about_weights, is_unsupported
from irjax._report.futures import about_futures, about_trend, in_scope
from irjax._report.groups import about_pooling
from irjax._report.phrases import (
    OF_ONE_LIFE,
    bounds,
    capitalised,
    counted,
    describe_target,
    exact,
    failures_in_total,
    in_unit,
    is_of_life,
    kind_of,
    listed,
    median_of,
    one_sided,
    rounded,
    written,
    written_median,
)

_LOSSES = {"absolute": "", "squared": " on average"}
_OF_SCALE = ("scale", "mu", "theta", "threshold")  # the parameters that a covariate or a group's effect moves
_VERDICTS = {
    "poor": "The {model} model fits these data badly{p}, so do not rely on these answers.",
    "doubtful": "The fit of the {model} model is doubtful{p}. Compare other models before relying on it.",
    "adequate": "A check found no sign that the {model} model fits badly.",
    "untested": "Whether the {model} model fits could not be tested on these data.",
}


def _scope(result: FitResult | SystemResult, group: str = "a new group") -> str:
    """The units that answers about life concern, where the data hold units of several kinds."""
    covariates = result.setting.covariates
    parts = [f"for {group}"] if isinstance(result, FitResult) and result.pooling else []
    if covariates and all(covariate.relation == FACTOR for covariate in covariates):
        parts.append(f"{'with' if parts else 'for'} {describe_use(covariates)}")
    elif covariates:
        parts.append(f"in use ({describe_use(covariates)})")
    return " ".join(parts)


def _scope_of_target(result: FitResult | SystemResult, target: str) -> str:
    name = target.partition(":")[0].strip().removeprefix("inverse_")
    return _scope(result) if is_of_life(target) else _scope(result, "the typical group") if name in _OF_SCALE else ""


def _about_target(result: FitResult | SystemResult, target: str, unasked: frozenset[str], unit: str | None) -> str:
    answers, setting = result.answers, result.setting
    subject = capitalised(describe_target(target, setting.age, unit))
    if isinstance(result, SystemResult) and target.startswith("acceleration"):  # its modes have no common factor
        subject = subject.replace("Life in use over life", "The median life in use over that")
    subject = in_scope(_scope_of_target(result, target), subject)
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
            cause = "too few units ever fail" if target.startswith("quantile") else "some units never fail"
            return f"is infinite, since {cause}{ends}."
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
            yield f"The {ESTIMATORS[entry.estimator].title} estimate of {subject} {found}."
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
            scope = _scope_of_target(fit, target)
            yield from (opening + in_scope(scope, sentence) for sentence in _by_classical_methods(fit, target, unit))


def _about_modes(result: SystemResult, unit: str | None) -> Iterator[str]:
    is_repaired = result.setting.sampling is Sampling.REPAIRS
    for mode in result.modes:
        if not has_posterior(mode.fit):
            reason = mode.fit.error if isinstance(mode.fit, NoFit) else mode.fit.no_posterior
            yield f"The mode {mode.mode} could not be fitted, and is left out. {reason}"
        elif mode.gains and mode.share and not mode.share.reason:
            target, gain = mode.gains[0].target, mode.gains[0].bounds
            share = written_median("share", mode.share)
            part = "new units' first failures" if is_repaired else "all failures, if every unit runs until it fails"
            sentence = f"The mode {mode.mode} is expected to cause {share}{bounds(mode.share, 'share')} of {part}."
            sentence = in_scope(_scope(result), sentence)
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
    return title_of(next(iter(_fits_in(result).values())).setting.model)


def _groups_with_data(pooling: Pooling) -> int:
    return sum(counts_of(group.fit)["units"] > 0 for group in pooling.groups)


def _what_was_fitted(result: FitResult | SystemResult, unit: str | None) -> str:
    setting, counts = result.setting, result.setting.data
    failed, pooling = counts["units"] - counts["right"], getattr(result, "pooling", None)
    groups = f" in {_groups_with_data(pooling):,} pooled groups" if pooling else ""
    if "exposure" in counts:
        data = failures_in_total(failed, counts["exposure"], unit) + (groups and f",{groups}")
    elif "sampling" in counts:
        data = describe_units(counts) + groups
    elif setting.warranty:
        data = f"{counted(counts['units'], 'unit')}{groups}, with {counted(failed, 'warranty claim')}"
    else:
        outcome = "all" if not counts["right"] else f"{failed:,}" if failed else "none"
        data = f"{counted(counts['units'], 'unit')}{groups}, of which {outcome} failed"
    if isinstance(result, FitResult):
        return f"The {_with_fixed_values(result)} was fitted to {data}."
    models = {mode.mode: _with_fixed_values(mode.fit) for mode in result.modes if isinstance(mode.fit, FitResult)}
    if len(set(models.values())) == 1 and len(models) == len(result.modes):
        each = f"each of {len(result.modes)} failure modes, taken as independent"
        return f"The {next(iter(models.values()))} was fitted to {each}, in {data}."
    each = listed([f"{mode} by the {model}" for mode, model in models.items()])
    return f"The failure modes were taken as independent, and fitted to {data}: {each}."


def _with_fixed_values(result: FitResult) -> str:
    fixed = " and ".join(f"{name} = {value:g}" for name, value in result.setting.fixed.items())
    return f"{_model_of(result)} model" + (f" with {fixed}" if fixed else "")


def _about_earlier(earlier: EarlierData, is_pooled: bool) -> str:
    counts = earlier.data
    opening = f"The earlier data, with {counted(counts['failures'] + counts['left'] + counts['interval'], 'failure')},"
    shared = f"the same {listed(earlier.borrowed or ['fixed values'])}"
    if is_pooled:
        return f"{opening} are pooled as further groups, whose typical group is taken to have {shared}."
    return f"{opening} are taken to have {shared}."


def _about_fit(result: FitResult | SystemResult) -> Iterator[str]:
    checks = {opening: fit.fit_check for opening, fit in _fits_in(result).items()}
    first, *others = checks.values()
    has_one_law = len({fit.setting.model for fit in _fits_in(result).values()}) == 1
    if has_one_law and all(check.verdict == first.verdict for check in others):
        checks = {"": first._replace(p_value=math.nan) if others else first}
    for opening, check in checks.items():
        p = "" if math.isnan(check.p_value) else f" (p = {check.p_value:.2g})"
        yield opening + _VERDICTS[check.verdict].format(model=_model_of(_fits_in(result).get(opening, result)), p=p)


class Summary(NamedTuple):
    fitted: list[str]  # what was fitted to what
    answers: list[str]
    context: list[str]  # what a reader should know beside the answers
    verdicts: list[str]  # on the fit


def _fitted(result: FitResult | SystemResult, unit: str | None) -> Iterator[str]:
    yield _what_was_fitted(result, unit)
    if result.setting.warranty:
        age = in_unit(exact(result.setting.warranty), unit)
        yield f"Only failures up to the end of the warranty, at the age of {age}, are claims."
    if isinstance(result, FitResult):
        yield from about_weights(result)
        yield from [_about_earlier(result.earlier, result.pooling is not None)] if result.earlier else ()


def _answers(result: FitResult | SystemResult, unasked: frozenset[str], unit: str | None) -> Iterator[str]:
    setting, one_fit = result.setting, result if isinstance(result, FitResult) else None
    pooling = one_fit and one_fit.pooling
    yield from about_pooling(pooling) if pooling else ()
    wanted = [target for target in result.answers.targets if target not in unasked]
    futures = list(about_futures(result.answers, setting, _scope(result), bool(pooling), unit))
    shown = wanted if wanted or futures else result.answers.targets
    is_about_life = result.answers.predictions or result.answers.replacement or any(map(is_of_life, shown))
    if setting.age is not None and is_about_life:
        yield f"Answers about life concern a unit that has already survived to {in_unit(exact(setting.age), unit)}."
    if not has_posterior(result):
        yield from ["There is no posterior, so only classical answers are given.", *futures]
        return
    yield from [in_scope(_scope(result), about_trend(result.answers.trend, unit))] if result.answers.trend else ()
    is_of_one_life = result.answers.predictions or any(kind_of(name) in OF_ONE_LIFE for name in wanted)
    if setting.sampling is Sampling.REPAIRS and is_of_one_life:
        yield "Answers about a life concern the time until a unit's first failure."
    for target in shown:
        if not (one_fit and is_unsupported(one_fit, target)):
            yield _about_target(result, target, unasked, unit)
    yield from futures


def summary_of(result: FitResult | SystemResult, unasked: frozenset[str], unit: str | None) -> Summary:
    """`unasked` targets yield to any other answer."""
    is_repaired = result.setting.sampling is Sampling.REPAIRS
    lives = OF_SYSTEM if isinstance(result, SystemResult) else OF_REPAIRED if is_repaired else Lives()
    answers = [
        *_answers(result, unasked, unit),
        *(_about_modes(result, unit) if isinstance(result, SystemResult) else ()),
    ]
    answers += about_extra(result.extra, unit) if isinstance(result, FitResult) else ()
    answers += _classical(result, unasked, unit)
    context = list(about_covariates(result.setting.covariates or [], lives))
    return Summary(list(_fitted(result, unit)), answers, context, list(_about_fit(result)))


def summarise(result: Result, unasked: frozenset[str], unit: str | None) -> list[str]:
    """What was fitted to what, the answers, and whether the model fits."""
    return [f"No fit. {result.error}"] if isinstance(result, NoFit) else [*chain(*summary_of(result, unasked, unit))]
