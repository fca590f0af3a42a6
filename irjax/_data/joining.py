"""Several samples as one, with a column that says which sample each row came from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irjax._data.lifetimes import KINDS, OPTIONAL_COLUMNS, Lifetimes
from irjax._errors import InputError
from irjax._numerics.checks import Real, library

# These columns stand among the covariates. No user's covariate can have their names, since those hold no colon.
GROUP = ":group"  # the number of each row's group, from 0
EARLIER = ":earlier"  # 1 for a row of the earlier data, and 0 for any other


def with_column(data: Lifetimes, key: str, values: Real) -> Lifetimes:
    """With a further covariate, which may be one value for all rows."""
    return replace(data, covariates={**(data.covariates or {}), key: values + np.zeros(data.lower.shape)})


def without_column(data: Lifetimes, key: str) -> Lifetimes:
    kept = {name: column for name, column in (data.covariates or {}).items() if name != key}
    return replace(data, covariates=kept or None)


def _unit_numbers(samples: Sequence[Lifetimes]) -> np.ndarray | None:
    """Units of different samples are different units."""
    if all(sample._unit is None for sample in samples):
        return None
    own = [np.arange(len(sample.lower)) if sample._unit is None else np.asarray(sample._unit) for sample in samples]
    firsts = np.cumsum([0, *(numbers.max() + 1 for numbers in own)])
    return np.concatenate([first + numbers for first, numbers in zip(firsts, own, strict=False)])


def concatenated(samples: Sequence[Lifetimes]) -> Lifetimes:
    """The rows of all, in order. A level of a factor that some sample lacks is zero there."""
    if len(kinds := {sample._sampling.value for sample in samples}) > 1:
        raise InputError(
            f"Data that are fitted together must be of one kind, but these are {' and '.join(sorted(kinds))}."
        )
    keys = dict.fromkeys(key for sample in samples for key in sample.covariates or ())
    for key in (key for key in keys if ":" not in key):
        if any(key not in (sample.covariates or ()) for sample in samples):
            raise InputError(f"Only some of these samples have values of {key}. Give them for all, or for none.")

    def joined(columns: list[Real]) -> Real:
        return library(columns).concatenate(columns)

    def covariate(key: str) -> Real:
        return joined([(own.covariates or {}).get(key, np.zeros(own.lower.shape)) for own in samples])

    given = [name for name in OPTIONAL_COLUMNS if any(getattr(sample, name) is not None for sample in samples)]
    optional: dict[str, Any] = {name: joined([sample._filled(name) for sample in samples]) for name in given}
    return Lifetimes(
        joined([sample.lower for sample in samples]),
        joined([sample.upper for sample in samples]),
        joined([sample.weights for sample in samples]),
        tuple(kind for kind in KINDS if any(kind in sample.kinds for sample in samples)),
        covariates={key: covariate(key) for key in keys} or None,
        **optional,
        _sampling=samples[0]._sampling,
        _unit=_unit_numbers(samples),
    )
