"""The covariates of a fit, as sentences and tables."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from irjax._data.covariates import FACTOR
from irjax._findings.results import CovariateSummary, Extrapolation
from irjax._report.phrases import bounds, chance, median_of, written_median
from irjax._report.tables import Table, figure

_MANY_LEVELS = 6  # of a factor, from which the groups can show how much groups differ


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def describe_use(covariates: list[CovariateSummary]) -> str:
    return " and ".join(f"{covariate.column} = {_value(covariate.at)}" for covariate in covariates)


def describe_covariate(covariate: CovariateSummary) -> str:
    steps = ", then ".join(f"{step.value:.10g} from {step.start:.10g}" for step in covariate.steps or [])
    relation = covariate.relation + (f" ({steps})" if steps else "")
    return f"{covariate.column}, {relation}; {_value(covariate.at)} in use"


def _is_arrhenius(covariate: CovariateSummary) -> bool:
    return covariate.relation.startswith("arrhenius")


def is_an_energy(target: str, covariates: list[CovariateSummary]) -> bool:
    return any(target == f"effect:{c.column}" and _is_arrhenius(c) for c in covariates)


class Lives(NamedTuple):
    """What a covariate stretches, as the subject of a sentence."""

    one: str = "Life"
    many: str = "Lives"
    outlives: str = "outlives"


OF_REPAIRED = Lives(
    "The time to any number of failures", "Times to any number of failures", "has its first failure later than"
)
OF_SYSTEM = Lives("The median life", "Median lives")


def _about_groups(covariate: CovariateSummary, lives: Lives) -> Iterator[str]:
    used = f"{covariate.column} = {covariate.at}"
    for level in covariate.levels or []:
        ratio, outlives = level.against_use.acceleration, level.against_use.outlives
        if ratio is None or outlives is None:
            continue
        sentence = f"{lives.many} at {used} are {written_median('', ratio)} times those at {level.name}{bounds(ratio)}"
        if (longer := level.against_use.probability_longer) is not None and not math.isnan(longer):
            sentence += f", and the probability that they are the longer is {chance(1 - longer)}"
        yield f"{sentence}."
        if not math.isnan(median_of(outlives)):
            share = written_median("outlives", outlives) + bounds(outlives, "outlives")
            yield f"The chance that one unit at {used} {lives.outlives} one at {level.name} is {share}."
    if len(covariate.levels or []) >= _MANY_LEVELS:
        yield f"If these groups are of one kind, --pool {covariate.column} ranks them and forecasts each."


def _about_extrapolation(covariate: CovariateSummary, found: Extrapolation, lives: Lives) -> Iterator[str]:
    if not found.distance:
        return
    failed = f"Units failed at {covariate.column} = {found.lowest:.10g}"
    if found.distance == math.inf:
        opening = f"{failed} only, so the answers for use rest on what is assumed of its effect."
    else:
        how_far = " far" if found.distance > 1 else ""
        opening = (
            f"{failed} to {found.highest:.10g}, so the answers for use at {_value(covariate.at)} extrapolate{how_far}."
        )
    life = ""
    if (factor := found.against_use.acceleration) and not math.isnan(median_of(factor)):
        ratio = written_median("", factor)
        life = f" {lives.one} in use is {ratio} times that at {found.nearest:.10g}{bounds(factor)},"
        life += f" if the {'Arrhenius' if _is_arrhenius(covariate) else covariate.relation} relation holds that far."
    yield opening + life


def about_covariates(covariates: list[CovariateSummary], lives: Lives) -> Iterator[str]:
    for covariate in covariates:
        found = covariate.extrapolation
        yield from _about_groups(covariate, lives) if found is None else _about_extrapolation(covariate, found, lives)


def levels_table(covariate: CovariateSummary) -> Table:
    levels, keys, column = covariate.levels or [], ("median", "lower", "upper"), covariate.column
    header = [column, "units last seen there" if covariate.steps else "units", "failures"]
    rows = [[level.name, f"{level.units:,}", f"{level.failures:,}"] for level in levels]
    factors = [level.against_use.acceleration for level in levels if level.against_use.acceleration]
    if not factors:
        return Table(f"The levels of {column}", header, rows)
    for row, factor in zip(rows, factors, strict=True):
        row += [figure(getattr(factor, key).value, 4) for key in keys]
    title = f"Acceleration factors: life in use over life at each level, with {100 * factors[0].level:g}% bounds"
    is_cut = covariate.relation != FACTOR and any(
        level.name != _value(level.value) and " to " in level.name for level in levels
    )
    return Table(title, [*header, *keys], rows, notes=["A range's factor is that at its median."] if is_cut else [])
