"""A scheme as a spec writes it."""

from typing import Any, NamedTuple

import numpy as np

from irjax._analysis.conditions import Conditions
from irjax._analysis.model_names import as_model
from irjax._data.covariates import label_of, without_labels
from irjax._errors import InputError, unknown
from irjax._families.builtin import MODELS, law_named
from irjax._model.history_schemes import DoublyCensored, Inspections, RankedSet, Records, Repairable
from irjax._model.schemes import CENSORED, Complete, Random, Scheme, TypeI
from irjax._model.sequential import Adaptive, Binomial, Hybrid, Progressive, TypeII
from irjax._model.stress_levels import ConstantStress
from irjax._studies.spec import MOST_UNITS, SchemeSpec, Spec


class _Form(NamedTuple):
    build: Any
    keys: tuple[str, ...]
    optional: tuple[str, ...] = ()


_FORMS = {
    "complete": _Form(Complete, ("units",)),
    "type-i": _Form(TypeI, ("units", "end")),
    "type-ii": _Form(TypeII, ("units", "failures")),
    "progressive": _Form(Progressive, ("removals",), ("end", "group")),
    "hybrid": _Form(Hybrid, ("units", "failures", "end", "stop")),
    "adaptive": _Form(Adaptive, ("removals", "threshold"), ("end",)),
    "binomial": _Form(Binomial, ("units", "failures", "probability")),
    "random": _Form(Random, ("units", "censoring")),
    "records": _Form(Records, ("units", "kind")),
    "ranked-set": _Form(RankedSet, ("set_size", "cycles")),
    "doubly-censored": _Form(DoublyCensored, ("units", "left"), ("right",)),
    "inspections": _Form(Inspections, ("units", "times")),
    "repairable": _Form(Repairable, ("units", "end"), ("failures",)),
}
_CONSTANT_STRESS = "constant-stress"
_HINTS = {
    "kind": ', which is "lower" or "upper"',
    "stop": ', which is "first" or "last"',
    "censoring": ', such as { model = "exponential", scale = 2.0 }',
}


def _censoring(written: dict[str, Any]) -> Any:
    """The law of the censoring times, from a table such as { model = "exponential", scale = 2.0 }."""
    name, values = written.get("model"), {key: value for key, value in written.items() if key != "model"}
    if name not in (*MODELS, "uniform"):
        raise unknown("model of the censoring times", name, [*MODELS, "uniform"])
    parameters = ("low", "high") if name == "uniform" else as_model(name).free
    if set(values) != set(parameters) or any(isinstance(value, str) for value in values.values()):
        raise InputError(f"The {name} law of the censoring times needs a number for {' and for '.join(parameters)}.")
    if name == "uniform":
        from numpyro.distributions import Uniform

        if not 0 <= values["low"] < values["high"]:
            raise InputError("Uniform censoring times need 0 ≤ low < high.")
        return Uniform(**values)
    for parameter, limits in law_named(name).parameters.items():
        if parameter in values and not limits.contains(values[parameter]):
            raise InputError(f"The {parameter} of the censoring times must be {limits}.")
    return as_model(name).law.at(values).as_family()


def _listed(value: Any) -> str:
    return ",".join(map(str, value.values() if isinstance(value, dict) else np.ravel(value)))


def _plan(written: SchemeSpec) -> tuple[str, Scheme]:
    """Its name in the results, and the scheme."""
    if written.type not in _FORMS:
        raise unknown("type of scheme", written.type, [*_FORMS, _CONSTANT_STRESS])
    build, keys, optional = _FORMS[written.type]
    given = written.model_dump(exclude_none=True, exclude={"type", "name", "at", "steps"})
    if not set(keys) <= set(given) <= {"units", *keys, *optional}:
        further = f", and may take {' and '.join(optional)}" if optional else ""
        lacking = "".join(f" It lacks {key}{_HINTS.get(key, '')}." for key in keys if key not in given)
        raise InputError(f"A {written.type} scheme takes {', '.join(keys)}{further}.{lacking}")
    arguments = {key: given[key] for key in (*keys, *optional) if key in given}
    scheme = build(**arguments | ({"censoring": _censoring(given["censoring"])} if "censoring" in given else {}))
    # Papers on first-failure tests count the groups.
    if given.get("units", scheme.units) not in (scheme.units, scheme.units / given.get("group", 1)):
        raise InputError(f"The failures and removals add up to {scheme.units} units, which must equal units.")
    if scheme.units > MOST_UNITS:
        raise InputError(
            f"The failures and removals add up to {scheme.units:,} units, and the limit is {MOST_UNITS:,}."
        )
    first, *others = [key for key in arguments if key != "units"] or ["units"]
    details = " ".join([_listed(given[first]), *(f"{key}={_listed(given[key])}" for key in others)])
    return written.name or ("complete" if build is Complete else f"{written.type}:{details}"), scheme


def _columns_of(levels: list[SchemeSpec], spec: Spec, steps: dict[str, Any]) -> dict[str, np.ndarray]:
    """With a row for each level."""
    names = [name for name in spec.covariates if name not in steps]
    if any(level.steps or level.levels or set(level.at or {}) != set(names) for level in levels):
        example = ", ".join(f"{name} = ..." for name in names)
        raise InputError(f"Each of the levels is a plain scheme with its conditions, as in at = {{ {example} }}.")
    return without_labels({name: np.array([(level.at or {})[name] for level in levels]) for name in names})


def build_scheme(written: SchemeSpec, spec: Spec) -> tuple[str, Scheme, Conditions]:
    """Its name in the results, the scheme, and the covariates with the steps that it gives them."""
    steps, levels = written.steps or {}, written.levels or []
    constant = [name for name in spec.covariates if name not in steps]
    given = set(written.model_dump(exclude_none=True)) - {"type", "name", "steps"}
    if "at" in given or (written.type == _CONSTANT_STRESS and given != {"levels"}):
        raise InputError(f"A {_CONSTANT_STRESS} scheme takes levels: a list of schemes, each with its own at.")
    if bool(constant) != (written.type == _CONSTANT_STRESS):
        raise InputError(
            f"This scheme must say at which {' and '.join(constant)} its units run. Give it steps, or the type "
            f"{_CONSTANT_STRESS} with levels."
            if constant
            else f"A {_CONSTANT_STRESS} scheme needs the spec to have covariates, and one with no steps."
        )
    columns = _columns_of(levels, spec, steps) if constant else {}
    conditions = Conditions.of(columns, spec.covariates, spec.at, steps)
    if constant:
        labels, plans = zip(*map(_plan, levels), strict=True)
        if not all(set(plan._kinds) <= set(CENSORED) and plan._sampling.rows_are_units for plan in plans):
            raise InputError("Each of the levels must be a test that sees failures at exact times, once for each unit.")
        coded = conditions.columns_from(columns)
        settings = [tuple((key, float(column[row])) for key, column in coded.items()) for row in range(len(levels))]
        parts = [
            f"{_labels(level.at)} {plan.units} {label}"
            for level, plan, label in zip(levels, plans, labels, strict=True)
        ]
        name, scheme = f"{_CONSTANT_STRESS}:{'; '.join(parts)}", ConstantStress(tuple(settings), plans)
        if scheme.units > MOST_UNITS:
            raise InputError(f"The levels add up to {scheme.units:,} units, and the limit is {MOST_UNITS:,}.")
    else:
        name, scheme = _plan(written)  # type: ignore[assignment]
    history = "".join(f" {key}={','.join(f'{t:g}:{x:g}' for t, x in pairs)}" for key, pairs in steps.items())
    return written.name or name + history, scheme, conditions


def _labels(conditions: dict[str, Any] | None) -> str:
    return ",".join(f"{name}={label_of(value)}" for name, value in (conditions or {}).items())
