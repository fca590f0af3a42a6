"""The samples' side of the product log likelihood = statistics @ table.

The times are cut into panels. In each, the log density or log survival is a Chebyshev series in the log of time, so a
sample enters only through the sums of those polynomials over its rows.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._laws.law import Law
from irjax._numerics.pytrees import member_of
from irjax._tabulated.axis import Axis, evenly

TERMS = 8  # of the series in a panel
KNOT_ANGLES = np.pi * (np.arange(TERMS) + 0.5) / TERMS  # the series is interpolated at their cosines
_FEWEST_PANELS = 2  # between two steps of a stress
_SAMPLED_ROWS = 2048  # from which the centre and spread of the times are taken
_REFERENCE_ROWS, _SAMPLES_FOR_REFERENCE = 16, 256


def has_statistics(kinds: tuple[str, ...], late_entry: bool) -> bool:
    """Whether samples with these kinds of row can be summed into them: failures and survivors, seen from new."""
    return set(kinds) <= {"exact", "right"} and not late_entry


class Panel(NamedTuple):
    """Rows of one kind, under the same conditions, within a range of time."""

    is_failure: bool
    conditions: dict[str, float]
    knots: np.ndarray  # the times at which the law is evaluated
    is_exact: (
        bool  # whether those are the rows' own times, so that the statistics are counts and nothing is interpolated
    )


class StackedRows(NamedTuple):
    """Those that count in some stacked samples, in one long list."""

    sample: np.ndarray
    time: np.ndarray
    units: np.ndarray
    is_failure: np.ndarray
    covariates: dict[str, np.ndarray]

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        weights = np.broadcast_to(data.weights, data.lower.shape)
        places = np.flatnonzero((weights > 0) & (data.lower > 0) & (data.lower < np.inf))
        covariates = {name: column.take(places) for name, column in (data.covariates or {}).items()}
        times, is_failure = data.lower.take(places).astype(np.float64), data.upper.take(places) < np.inf
        return cls._make((places // data.lower.shape[1], times, weights.take(places), is_failure, covariates))

    def where(self, chosen: np.ndarray) -> Self:
        """By indices or by a mask, which is slower and so is turned into them."""
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        covariates = {name: column[places] for name, column in self.covariates.items()}
        return type(self)(
            self.sample[places], self.time[places], self.units[places], self.is_failure[places], covariates
        )

    def reference(self) -> Lifetimes:
        """A few typical failures, for coordinates that all the samples can share. Survivors serve if none failed."""
        candidates = np.flatnonzero(self.is_failure) if self.is_failure.any() else np.arange(len(self.time))
        some = _thinned(candidates)
        ranks = ((np.arange(_REFERENCE_ROWS) + 0.5) / _REFERENCE_ROWS * len(some)).astype(int)
        rows = self.where(some[np.lexsort((self.time[some], *(x[some] for x in self.covariates.values())))[ranks]])
        return Lifetimes(rows.time, rows.time, None, ("exact",), None, {**rows.covariates} or None)


def reference_for(samples: Lifetimes) -> Lifetimes:
    """The rows that set the coordinates which these stacked samples share."""
    return StackedRows.of(member_of(samples, slice(_SAMPLES_FOR_REFERENCE))).reference()


def _thinned(values: np.ndarray) -> np.ndarray:
    """At random, since a fixed stride could pick the same rank from every sorted sample."""
    if len(values) <= _SAMPLED_ROWS:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_SAMPLED_ROWS)]


def _under_same_conditions(rows: StackedRows) -> Iterator[StackedRows]:
    while len(rows.time):
        is_alike = rows.is_failure == rows.is_failure[0]
        for column in rows.covariates.values():
            is_alike &= column == column[0]
        if is_alike.all():
            yield rows
            return
        yield rows.where(is_alike)
        rows = rows.where(~is_alike)


def _few_distinct(times: np.ndarray, most: int) -> np.ndarray | None:
    if len(np.unique(_thinned(times))) > most:
        return None
    distinct = np.unique(times)
    return distinct if len(distinct) <= most else None


def _counted(rows: StackedRows, samples: int, distinct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    knots = np.pad(distinct, (0, -len(distinct) % TERMS), mode="edge")
    places = rows.sample * len(knots) + np.searchsorted(distinct, rows.time)
    return knots.reshape(-1, TERMS), np.bincount(places, rows.units, samples * len(knots)).reshape(samples, -1)


def _expanded(rows: StackedRows, samples: int, panels: int, origin: float) -> tuple[np.ndarray, np.ndarray]:
    """The panels are narrowest where most of the rows lie."""
    logs = np.log(rows.time - origin)
    some, low, high = _thinned(logs), logs.min(), logs.max()
    edges = Axis.between(low, high, np.median(some), 2 * some.std() + (high - low) / 100).at(evenly(panels + 1))
    middles, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    panel = np.zeros(len(logs), np.int8 if panels < 128 else int)
    for edge in edges[1:-1]:
        panel += logs > edge
    x, places = (logs - middles[panel]) / radii[panel], rows.sample * panels + panel
    sums = np.empty((samples * panels, TERMS))
    term, before, twice = rows.units.astype(np.float64), rows.units * x, 2 * x
    for degree in range(TERMS):
        sums[:, degree] = np.bincount(places, term, samples * panels)
        term, before = twice * term - before, term
    return origin + np.exp(middles[:, None] + radii[:, None] * np.cos(KNOT_ANGLES)), sums.reshape(samples, -1)


def statistics_of(data: Lifetimes, law: Law, panels: int) -> tuple[list[Panel], np.ndarray]:
    """Of stacked samples of failures and survivors, with about so many panels for each kind of row and each level.

    The statistics are shaped (sample, panel · term). The failures' panels come first.
    """
    samples, origin = len(data.lower), float(law.origin)
    panels_in_step = max(_FEWEST_PANELS, -(-panels // (len(law.breaks) + 1)))
    breaks = np.sort(
        [*law.breaks, *([origin] if origin > 0 else [])]
    )  # a unit may be censored before a fixed threshold
    found, sums = [], []
    for alike in sorted(_under_same_conditions(StackedRows.of(data)), key=lambda rows: not rows.is_failure[0]):
        conditions = {name: float(column[0]) for name, column in alike.covariates.items()}
        steps = np.searchsorted(breaks, alike.time) if len(breaks) else None
        for rows in [alike] if steps is None else [alike.where(steps == step) for step in np.unique(steps)]:
            distinct = _few_distinct(rows.time, panels_in_step * TERMS)
            if distinct is None:
                knots, own = _expanded(rows, samples, panels_in_step, origin if rows.time[0] > origin else 0.0)
            else:
                knots, own = _counted(rows, samples, distinct)
            found += [Panel(bool(rows.is_failure[0]), conditions, times, distinct is not None) for times in knots]
            sums.append(own)
    return found, np.hstack(sums)
