"""Which covariates a model has, their values in use and any steps, checked against the data."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from irjax._data.covariates import (
    FACTOR,
    STEPS_OVERRULE,
    Columns,
    check_name,
    indicators,
    level_named,
    levels_in,
    names_in,
)
from irjax._data.fleet import Fleet, after_failure_in, survivors
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError, unknown, warn
from irjax._laws.law import Law
from irjax._numerics.checks import Real, is_concrete, require
from irjax._numerics.special import single_precision
from irjax._regression.accelerated import Accelerated
from irjax._regression.extended import regression_in
from irjax._regression.relations import RELATIONS, Covariate

_MOST_STEPS = 50  # each is a term in every unit's age


class Conditions(NamedTuple):
    covariates: tuple[Covariate, ...] = ()
    step_starts: tuple[Real, ...] = (0.0,)

    @classmethod
    def of(cls, columns: Columns, covariates: Any = None, at: Any = None, steps: Any = None) -> Self:
        """For data with these columns, from the arguments of `fit`."""
        relations, in_use, histories = _by_column(covariates=covariates, at=at, steps=steps)
        for name in sorted({*in_use, *histories} - set(relations)):
            hint = f" The covariates are {', '.join(relations)}." if relations else ""
            raise InputError(f"{name} is given a value, but is no covariate. Give it a relation, such as linear.{hint}")
        histories = {name: _checked_steps(name, written) for name, written in histories.items()}
        starts = tuple(sorted({0.0, *(start for history in histories.values() for start in history)}))
        if len(starts) > _MOST_STEPS:
            raise InputError(f"There are {len(starts)} steps, and the limit is {_MOST_STEPS}. Merge some.")

        def covariate(name: str, relation: str) -> Covariate:
            check_name(name)
            if relation not in (*RELATIONS, FACTOR):
                raise unknown(f"relation for {name}", relation, [*RELATIONS, FACTOR])
            if name not in in_use:
                raise InputError(f"Give the value of {name} in use: --at {name}=VALUE, or at={{{name!r}: VALUE}}.")
            if name in histories:
                if relation == FACTOR:
                    raise InputError(f"The factor {name} cannot have steps. Give it numbers, and the relation linear.")
                history = [histories[name][max(t for t in histories[name] if t <= start)] for start in starts]
                return _stress(name, relation, in_use[name], history)
            _require_column(name, relation, columns)
            return _factor(name, in_use[name], columns) if relation == FACTOR else _stress(name, relation, in_use[name])

        return cls(tuple(covariate(*pair) for pair in relations.items()), starts)

    def on(self, law: Law) -> Law:
        return Accelerated.of(law, self.covariates, self.step_starts) if self.covariates else law

    def columns_from(self, given: Columns) -> dict[str, Real]:
        """The columns that they read, and no others. Units need not cover every level of a factor."""
        columns: dict[str, Real] = {}
        for covariate in (covariate for covariate in self.covariates if not covariate.history):
            name = covariate.column
            _require_column(name, covariate.relation, given)
            if covariate.relation != FACTOR:
                columns[name] = given[name]
                require(covariate.requirements(given[name]))
                # Single precision holds a time in Unix seconds only to two minutes, so the difference is taken first.
                if single_precision() and is_concrete((given[name], covariate)):
                    (columns[covariate.offset_key],) = covariate.offsets(
                        {name: np.asarray(given[name], float)}
                    ).values()
                continue
            known = _as_levels(name, given)
            absent = 0 * known[f"{name}:{levels_in(known, name)[0]}"]
            columns |= {f"{name}:{level}": absent for level in covariate.levels}
            for level in levels_in(known, name):
                key = f"{name}:{level_named(name, level, covariate.levels)}"
                columns[key] = columns[key] + known[f"{name}:{level}"]
        return columns

    def applied_to(self, data: Lifetimes) -> Lifetimes:
        return replace(data, covariates=self.columns_from(data.covariates or {}) or None)


def conditions_of(law: Law) -> Conditions:
    own = regression_in(law)
    return Conditions(own.covariates, own.step_starts) if own else Conditions()


def with_conditions(data: Any, covariates: Any, at: Any, steps: Any) -> tuple[Conditions, Lifetimes]:
    """From the arguments of `fit` and its kin."""
    sample = as_lifetimes(data)
    conditions = Conditions.of(sample.covariates or {}, covariates, at, steps)
    if covariates is None and sample.covariates:
        warn(
            f"The data have values of {' and '.join(names_in(sample.covariates))}, which are ignored, so all units "
            "count as alike. Give `covariates` and `at` to use them, or covariates={} to pool the units."
        )
    for name in set(steps or ()) & set(sample.covariates or ()):
        warn(f"The data's values of {name} are not used. {STEPS_OVERRULE}")
    return conditions, conditions.applied_to(sample)


def _by_column(**arguments: Any) -> list[dict[str, Any]]:
    examples = {"covariates": '"arrhenius"', "at": "25", "steps": "{0: 40, 500: 80}"}
    for name, given in arguments.items():
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f'`{name}` takes a dictionary by column, such as {{"celsius": {examples[name]}}}.')
    return [dict(given or {}) for given in arguments.values()]


def _require_column(name: str, relation: str, columns: Columns) -> None:
    if name not in names_in(columns):
        others = f" They have {', '.join(names_in(columns))}." if columns else ""
        raise InputError(f"The data have no covariate {name}.{others} Name it in `covariates` when you read them.")
    if relation != FACTOR and name not in columns:
        raise InputError(f"{name} holds labels, so its relation must be factor, not {relation}.")


def _as_levels(name: str, columns: Columns) -> Columns:
    return indicators(name, columns[name]) if name in columns else columns


def _factor(name: str, in_use: object, columns: Columns) -> Covariate:
    levels = levels_in(_as_levels(name, columns), name)
    level_in_use = level_named(name, in_use, levels)
    if len(levels) == 1:
        raise InputError(f"Every unit has {name} = {levels[0]}, so there is nothing to compare. Leave that factor out.")
    levels.remove(level_in_use)
    return Covariate(name, FACTOR, levels=(level_in_use, *levels))


def _stress(name: str, relation: str, in_use: Any, history: Any = ()) -> Covariate:
    bare = Covariate(name, relation)
    values = [bare.set_to(value)[name] for value in (in_use, *history)]
    require([requirement for value in values for requirement in bare.requirements(value)])
    return Covariate(name, relation, values[0], history=tuple(values[1:]))


def _checked_steps(name: str, written: Any) -> dict[float, Any]:
    """Each step's value, by the time at which it starts."""
    usage = f"The steps of {name} are pairs of a time and a value, whose times rise from 0."
    try:
        pairs = [(start, value) for start, value in (written.items() if isinstance(written, Mapping) else written)]
        starts = [float(start) if is_concrete(start) else np.nan for start, _ in pairs]
    except (TypeError, ValueError):
        raise InputError(usage) from None
    if starts[:1] != [0.0] or not all(earlier < later < np.inf for earlier, later in pairwise(starts)):
        raise InputError(usage)
    return {start: value for start, (_, value) in zip(starts, pairs, strict=True)}


def fleet_under(conditions: Conditions, running: Lifetimes, sampling: Sampling, renews: bool) -> Fleet:
    """The units that still run, for a model that was fitted to data of this kind."""
    if renews and len(conditions.step_starts) > 1:
        raise InputError("Under steps, a new unit would start in the midst of the history. Leave out renew.")
    return survivors(running, after_failure_in(sampling, renews))
