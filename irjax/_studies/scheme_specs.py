"""A scheme as a spec writes it."""

from typing import Any, NamedTuple

import numpy as np

from irjax._analysis.names import as_model
from irjax._errors import InputError, unknown
from irjax._laws.builtin import MODELS, law_named
from irjax._model.schemes import Complete, Random, Scheme, TypeI
from irjax._model.sequential import Adaptive, Binomial, Hybrid, Progressive, TypeII
from irjax._studies.spec import MOST_UNITS, SchemeSpec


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
}
_HINTS = {"stop": ', which is "first" or "last"', "censoring": ', such as { model = "exponential", scale = 2.0 }'}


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


def build_scheme(written: SchemeSpec) -> tuple[str, Scheme]:
    """Its name in the results, and the scheme."""
    if written.type not in _FORMS:
        raise unknown("type of scheme", written.type, _FORMS)
    build, keys, optional = _FORMS[written.type]
    given = written.model_dump(exclude_none=True, exclude={"type", "name"})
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
