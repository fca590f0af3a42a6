"""Groups side by side: their ranked table, and the sentences about them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from irjax._analysis.group_standings import name_of_total
from irjax._findings.entries import CountForecast, TargetInterval
from irjax._findings.figures import IntervalEstimate
from irjax._findings.results import FitResult, GroupResult, GroupsResult, Pooling, counts_of
from irjax._report.phrases import (
    OF_ONE_LIFE,
    chance,
    counted,
    exact,
    in_unit,
    kind_of,
    listed,
    median_of,
    name_at_age,
    rounded,
    written,
)
from irjax._report.tables import Table

LIKELY_WORSE = 0.95  # the probability from which a group is named as worse than the typical one
_NAMED = 8  # groups in a sentence
_MOST_TARGETS = 2  # that get a column
_NONE = "none"


class Comparison(NamedTuple):
    """What the table of groups is made from, whether they were pooled or fitted apart."""

    column: str
    groups: list[GroupResult]
    data: dict[str, Any]
    totals: list[CountForecast]
    is_pooled: bool

    @classmethod
    def of(cls, result: Any) -> "Comparison | None":
        if isinstance(result, GroupsResult):
            return cls(result.by, result.groups, result.data, result.forecasts, False)
        if isinstance(result, FitResult) and (pooling := result.pooling):
            return cls(pooling.pool, pooling.groups, result.setting.data, result.answers.forecasts, True)
        return None

    @property
    def fits(self) -> list[FitResult]:
        return [group.fit for group in self.groups if isinstance(group.fit, FitResult)]

    @property
    def event(self) -> str:
        return next((fit.setting.event for fit in self.fits), "failure")

    def ranked(self, horizon: int | None, target: str | None) -> list[GroupResult]:
        """From the worst. Pooled groups go by their lives. Others go by the failures to come, or else by the target
        if it rises with life, or else by the failures so far."""

        def badness(group: GroupResult) -> float:
            if group.relative_life is not None:
                return -median_of(group.relative_life)
            if horizon is None and target and kind_of(target) in (*OF_ONE_LIFE, "scale"):
                estimate = estimate_of(group, target)
                return -math.inf if math.isnan(estimate) else -estimate
            if horizon is None:
                counts = counts_of(group.fit)
                return _failures(counts) / counts.get("exposure", counts["units"])
            entry = forecast_of(group, horizon)
            return -1.0 if entry is None or math.isnan(entry.mean.value) else entry.mean.value

        return sorted(self.groups, key=badness, reverse=True)


def forecast_of(group: GroupResult, horizon: int) -> CountForecast | None:
    return group.fit.answers.forecasts[horizon] if isinstance(group.fit, FitResult) else None


def interval_of(group: GroupResult, target: str) -> TargetInterval | None:
    intervals = group.fit.answers.intervals if isinstance(group.fit, FitResult) else []
    return next((entry for entry in intervals if entry.target == target and not entry.bounds.reason), None)


def estimate_of(group: GroupResult, target: str) -> float:
    estimates = group.fit.answers.estimates if isinstance(group.fit, FitResult) else []
    return next((entry.value.value for entry in estimates if entry.target == target), math.nan)


def _failures(counts: dict[str, Any]) -> int:
    return counts["failures"] + counts["left"] + counts["interval"]


def money(amount: float) -> str:
    return _NONE if math.isnan(amount) else rounded(amount) if amount else "0"


def _with_bounds(value: float, bounds: IntervalEstimate, write: Callable[[float], str]) -> str:
    if bounds.reason or math.isnan(value):
        return _NONE
    return f"{write(value)} ({write(bounds.lower.value)} to {write(bounds.upper.value)})"


def _forecast_cells(entry: CountForecast | None, like: CountForecast, has_units: bool = True) -> list[str]:
    """`like` has the columns that the table shows."""
    if not has_units or entry is None:
        count, span, cost, observed = (_NONE, _NONE, _NONE, "") if has_units else ("0", "0 to 0", "0", "0")
        return [count, span] + ([cost] if like.cost else []) + ([] if like.observed is None else [observed])
    ends, mean = entry.bounds, entry.mean.value
    cells = [_NONE if math.isnan(mean) else f"{mean:,.1f}"]
    cells += [_NONE if ends.reason else f"{ends.lower.value:,} to {ends.upper.value:,}"]
    cells += [money(entry.cost.mean if entry.cost else math.nan)] if like.cost else []
    return cells + ([] if like.observed is None else [f"{entry.observed:,}"])


def _target_cell(group: GroupResult, target: str) -> str:
    entry = interval_of(group, target)
    if entry is None:
        return _NONE
    return _with_bounds(estimate_of(group, target), entry.bounds, lambda value: written(target, value, entry.bounds))


def _table(found: Comparison, horizon: int | None, targets: list[str], level: float, unit: str | None) -> Table:
    total, events, percent = None if horizon is None else found.totals[horizon], f"{found.event}s", f"{100 * level:g}%"
    exposures = "exposure" in found.data
    header = [found.column, "time at risk" if exposures else "units", events]

    def tallies(counts: dict[str, Any]) -> list[str]:
        return [exact(counts.get("exposure", 0)) if exposures else f"{counts['units']:,}", f"{_failures(counts):,}"]

    def row(group: GroupResult) -> list[str]:
        cells = [group.group, *tallies(counts_of(group.fit))]
        if total is not None and horizon is not None:
            has_units = not isinstance(group.fit, FitResult) or bool(group.fit.setting.running)
            cells += _forecast_cells(forecast_of(group, horizon), total, has_units)
        if group.relative_life is not None and group.probability_worse is not None:
            life = _with_bounds(median_of(group.relative_life), group.relative_life, lambda value: rounded(value, 2))
            cells += [chance(group.probability_worse), life]
        return cells + [_target_cell(group, target) for target in targets]

    title = f"Groups by {found.column}" + (", worst first" if found.is_pooled or total is None else "")
    last = [name_of_total([group.group for group in found.groups]), *tallies(found.data)]
    notes = [f"Bounds have {percent} probability."]
    if total is not None:
        warranty = next((fit.setting.warranty for fit in found.fits), None) or math.inf
        period = f"within a further {in_unit(exact(total.horizon), unit)}"
        period = "before the warranties end" if total.horizon >= warranty else period
        title += f", {'with' if found.is_pooled else 'in order of'} the {events} to expect {period}"
        header += ["expected", "bounds"] + (["cost"] if total.cost else [])
        header += [] if total.observed is None else ["observed"]
        last += _forecast_cells(total, total)
        notes += [f"The total {total.mean.reason.text}."] if total.mean.reason and not found.is_pooled else []
    if found.is_pooled:
        header += ["P(worse)", "relative life"]
        notes += ["Relative life is life over the typical group's, and P(worse) the probability that it is below 1."]
    header += [name_at_age(target, found.fits[0].setting.age) for target in targets]
    rows = [*map(row, found.ranked(horizon, next(iter(targets), None))), last + [""] * (len(header) - len(last))]
    return Table(title, header, rows, notes=notes)


def shown_targets(found: Comparison, unasked: frozenset[str]) -> list[str]:
    """Those that were asked for. If nothing else would tell separate groups apart, a life or the scale stands in."""
    known = found.fits[0].answers.targets if found.fits else []
    asked = [target for target in known if target not in unasked]
    if asked or found.is_pooled or found.totals:
        return asked[:_MOST_TARGETS]
    return [target for target in known if target == "scale"] or known[:1]


def ranked_tables(found: Comparison, unasked: frozenset[str], level: float, unit: str | None) -> list[Table]:
    """One for each horizon."""
    horizons = range(len(found.totals)) or [None]
    return [_table(found, horizon, shown_targets(found, unasked), level, unit) for horizon in horizons]


def about_pooling(pooling: Pooling) -> Iterator[str]:
    if not pooling.groups_differ:
        yield f"The data show no difference between the groups by {pooling.pool}, so their ranking means little."
        return
    chances = {group.group: group.probability_worse or 0.0 for group in pooling.groups}
    worse = sorted((label for label in chances if chances[label] >= LIKELY_WORSE), key=lambda label: -chances[label])
    if not worse:
        yield (
            f"The groups by {pooling.pool} differ, but none has a probability of {LIKELY_WORSE:.0%} or more of having "
            "shorter lives than the typical group."
        )
        return
    named = worse[:_NAMED] + ([counted(len(worse) - _NAMED, "other")] if len(worse) > _NAMED else [])
    yield (
        f"By {pooling.pool}, {listed(named)} {'has' if len(worse) == 1 else 'have'} shorter lives than the typical "
        f"group, with a probability of {LIKELY_WORSE:.0%} or more."
    )
