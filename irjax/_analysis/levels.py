"""The levels at which units were tested, and what the failures there can tell of each effect. This is all NumPy."""

from typing import Any, NamedTuple, Self

import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._data.covariates import FACTOR, label_of
from irjax._data.nonparametric import Rows
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._regression.relations import Covariate

_DIGITS = 4  # of the ends of a range
_MOST_LEVELS, _RANGES = 12, 5  # a covariate with more values is cut into ranges with equal numbers of rows


def values_of(covariate: Covariate, rows: Rows, step_starts: Any) -> np.ndarray:
    """Of a covariate that is no factor. Under steps, a row counts with the step in which it was last seen."""
    if not covariate.history:
        return (rows.covariates or {})[covariate.column]
    last_seen = np.where(rows.upper < np.inf, rows.upper, rows.lower)
    return np.array(covariate.history)[np.searchsorted(step_starts[1:], last_seen)]


class Levels(NamedTuple):
    column: str
    values: list[Any]  # a label, a number, or the median of a range
    names: list[str]
    of_rows: np.ndarray

    @classmethod
    def of(cls, covariate: Covariate, rows: Rows, law: Law) -> Self:
        """Those that some row has. If the law has the effect's value, the mildest comes first."""
        name = covariate.column
        if covariate.relation == FACTOR:
            held = np.argmax([(rows.covariates or {})[f"{name}:{level}"] for level in covariate.levels], axis=0)
            present, of_rows = np.unique(held, return_inverse=True)
            labels = [covariate.levels[index] for index in present]
            return cls(name, labels, labels, of_rows)
        values = values_of(covariate, rows, conditions_of(law).step_starts)
        (effect,) = covariate.effects
        rising = np.diff(covariate.offsets({name: np.array([values.min(), values.max()])})[effect])[0]
        keys = -values if float(law.values.get(effect, 0.0)) * rising > 0 else values
        if len(np.unique(values)) > _MOST_LEVELS:
            keys = np.searchsorted(np.quantile(keys, np.linspace(0, 1, _RANGES + 1)[1:-1]), keys)
        of_rows = np.unique(keys, return_inverse=True)[1]
        parts = [values[of_rows == level] for level in range(of_rows.max() + 1)]
        # Values far from zero, such as dates, need more digits to tell the ranges apart.
        digits = _DIGITS + max(int(np.log10(np.abs(values).max() / np.ptp(values))), 0) if np.ptp(values) else _DIGITS
        names = [f"{p.min():.{digits}g} to {p.max():.{digits}g}" if np.ptp(p) else label_of(p[0]) for p in parts]
        return cls(name, [float(np.median(part)) for part in parts], names, of_rows)

    def described(self, level: int) -> str:
        return f"{self.column} = {self.names[level]}"

    def tally(self, units: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_rows, units, len(self.names))


def free_offsets(model: Model, rows: Rows) -> dict[str, np.ndarray]:
    """For each effect that is not fixed."""
    conditions, columns = conditions_of(model.law), dict(rows.covariates or {})
    columns |= {c.column: values_of(c, rows, conditions.step_starts) for c in conditions.covariates if c.history}
    offsets = {
        name: offset for covariate in conditions.covariates for name, offset in covariate.offsets(columns).items()
    }
    return {name: np.asarray(offset) for name, offset in offsets.items() if name in model.free}


def unexplained_shares(offsets: dict[str, np.ndarray], rows: Rows) -> dict[str, float]:
    """For each effect: the share of its offset's variance over the failures that the other offsets do not explain."""
    failures = rows.count * (rows.upper < np.inf)
    if not offsets or not failures.any():
        return dict.fromkeys(offsets, 0.0)
    table = np.column_stack(list(offsets.values()))
    table = (table - table[np.argmax(failures)])[failures > 0]  # so that a constant is exactly zero
    table = np.sqrt(failures[failures > 0, None]) * (table - np.average(table, 0, failures[failures > 0]))
    table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)

    def share(index: int) -> float:
        others = np.delete(table, index, axis=1)
        return float(np.sum((table[:, index] - others @ np.linalg.lstsq(others, table[:, index], 1e-9)[0]) ** 2))

    return {name: share(index) for index, name in enumerate(offsets)}


def entangled(model: Model, rows: Rows, least_share: float) -> list[str]:
    """The covariates with an effect that has no prior, and less than this unexplained share."""
    offsets = {name: offset for name, offset in free_offsets(model, rows).items() if name not in model.priors}
    weak = {name for name, share in unexplained_shares(offsets, rows).items() if share < least_share}
    return [covariate.column for covariate in conditions_of(model.law).covariates if weak & set(covariate.effects)]
