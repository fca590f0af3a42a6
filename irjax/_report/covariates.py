"""The section `covariates` of a fit's document, as sentences and tables."""

import math
from collections.abc import Iterator
from typing import Any

from irjax._report.phrases import bounds, chance, written
from irjax._report.tables import Table, figure

Document = dict[str, Any]


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def describe_use(covariates: list[Document]) -> str:
    return " and ".join(f"{covariate['column']} = {_value(covariate['at'])}" for covariate in covariates)


def describe_covariate(covariate: Document) -> str:
    steps = ", then ".join(f"{step['value']:.10g} from {step['start']:.10g}" for step in covariate.get("steps", []))
    relation = covariate["relation"] + (f" ({steps})" if steps else "")
    return f"{covariate['column']}, {relation}; {_value(covariate['at'])} in use"


def is_an_energy(target: str, covariates: list[Document]) -> bool:
    return any(target == f"effect:{c['column']}" and c["relation"].startswith("arrhenius") for c in covariates)


def _about_groups(covariate: Document) -> Iterator[str]:
    used = f"{covariate['column']} = {covariate['at']}"
    for level in (level for level in covariate["levels"] if "outlives" in level):
        ratio, outlives, other = level["acceleration"], level["outlives"], level["name"]
        sentence = f"Lives at {used} are {written('', ratio['median'], ratio)} times those at {other}{bounds(ratio)}"
        if not math.isnan(level.get("probability_longer", math.nan)):
            sentence += f", and the probability that they are the longer is {chance(1 - level['probability_longer'])}"
        yield f"{sentence}."
        if not math.isnan(outlives["median"]):
            share = written("outlives", outlives["median"], outlives) + bounds(outlives, "outlives")
            yield f"The chance that one unit at {used} outlives one at {other} is {share}."


def _about_extrapolation(covariate: Document) -> Iterator[str]:
    found, column = covariate["extrapolation"], covariate["column"]
    if not found["distance"]:
        return
    failed = f"Units failed at {column} = {found['lowest']:.10g}"
    if found["distance"] == math.inf:
        opening = f"{failed} only, so the answers extrapolate by what is assumed of its effect."
    else:
        opening = (
            f"{failed} to {found['highest']:.10g}, so the answers extrapolate: use lies {found['distance']:.2g} times "
            f"that range beyond it{' on the scale of the relation' if covariate['relation'] != 'linear' else ''}."
        )
    life = ""
    if (factor := found.get("acceleration")) and not math.isnan(factor["median"]):
        ratio = written("", factor["median"], factor)
        life = f" Life in use is {ratio} times that at {found['nearest']:.10g}{bounds(factor)},"
        life += f" if the relation {covariate['relation']} holds that far."
    yield opening + life


def about_covariates(covariates: list[Document]) -> Iterator[str]:
    for covariate in covariates:
        yield from _about_extrapolation(covariate) if "extrapolation" in covariate else _about_groups(covariate)


def levels_table(covariate: Document) -> Table:
    levels, keys, column = covariate["levels"], ("median", "lower", "upper"), covariate["column"]
    header = [column, "units last seen there" if "steps" in covariate else "units", "failures"]
    rows = [[level["name"], f"{level['units']:,}", f"{level['failures']:,}"] for level in levels]
    if "acceleration" not in levels[0]:
        return Table(f"The levels of {column}", header, rows)
    rows = [
        row + [figure(level["acceleration"][key], 4) for key in keys] for row, level in zip(rows, levels, strict=True)
    ]
    share = levels[0]["acceleration"]["level"]
    title = f"Acceleration factors: life in use over life at each level, with {100 * share:g}% bounds"
    is_cut = any(level["name"] != _value(level["value"]) and " to " in level["name"] for level in levels)
    return Table(title, [*header, *keys], rows, notes=["A range's factor is that at its median."] if is_cut else [])
