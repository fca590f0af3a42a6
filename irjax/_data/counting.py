"""How many units a concrete sample has. That is not its number of rows where several rows can be of one unit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from irjax._data.sampling import Sampling

if TYPE_CHECKING:
    from irjax._data.lifetimes import Lifetimes

_KEYS = {"exact": "failures", "right": "right", "left": "left", "interval": "interval"}  # of a summary, by kind of row


def distinct_units(data: "Lifetimes") -> float:
    weights = np.asarray(data.weights)
    if data._unit is not None:
        return len(np.unique(np.asarray(data._unit)[weights > 0]))
    return float(data.units("right") if data._sampling is Sampling.REPAIRS else weights.sum())


def _late_entries(data: "Lifetimes") -> dict[str, int]:
    """The units that were not watched from new. A span that continues an earlier one is no late entry."""
    if data._unit is None:
        is_counted = data.entry is not None and not data._sampling.is_history
        return {"truncated": round(float((data.weights * (data.entry > 0)).sum()))} if is_counted else {}
    is_from_new = (np.asarray(data.weights) > 0) & (np.asarray(data._entry_ages) == 0)
    late = round(distinct_units(data)) - len(np.unique(np.asarray(data._unit)[is_from_new]))
    return {"truncated": late} if late else {}


def _counts_of_history(data: "Lifetimes") -> dict[str, Any]:
    failures, is_repaired = round(float(data.units("exact"))), data._sampling is Sampling.REPAIRS
    counts = {"units": round(distinct_units(data)) if is_repaired else failures, "failures": failures}
    counts |= {"right": round(float(data._running.sum())) if is_repaired else 0, "left": 0, "interval": 0}
    return {**counts, **_late_entries(data), "sampling": data._sampling.value}


def counts_of(data: "Lifetimes") -> dict[str, Any]:
    """What `Lifetimes.summary` returns."""
    if data._sampling.is_history:
        return _counts_of_history(data)
    counts = {key: round(float(data.units(kind))) for kind, key in _KEYS.items()}
    if data._unit is not None:  # a span that a later one continues is no survivor
        counts["right"] -= sum(counts.values()) - round(distinct_units(data))
    total = {"exposure": float((data.weights * data.lower).sum())} if data._is_exposure else {}
    return {"units": sum(counts.values()), **counts, **_late_entries(data), **total}


def tallies_by_row(data: "Lifetimes") -> tuple[np.ndarray, np.ndarray]:
    """The units and the failures of each row. A unit with several spans under the same conditions counts in one."""
    units, failures = map(np.asarray, data._sampling.tallies(data.lower, data.upper, data.weights))
    if data._unit is None:
        return units, failures
    counted = np.flatnonzero(units > 0)
    labels = np.column_stack([data._unit, *(data.covariates or {}).values()])[counted]
    _, first = np.unique(labels, axis=0, return_index=True)
    return units * np.isin(np.arange(len(units)), counted[first]), failures
