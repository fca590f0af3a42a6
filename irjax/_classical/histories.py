"""For records, ranked sets and repairs: samples like the data from a fitted law, and how far the data lie from it."""

from dataclasses import replace

import numpy as np

from irjax._classical.resampling import Curve
from irjax._classical.residuals import anderson_darling, hazards_met, unevenness
from irjax._data.covariates import at_rows
from irjax._data.histories import as_records
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows, ranks_in
from irjax._data.sampling import Sampling
from irjax._laws.law import Law


def _hazards_of(minus_log_cdf: np.ndarray) -> np.ndarray:
    """-log S from -log F. It is its own inverse."""
    bounded = np.clip(minus_log_cdf, np.finfo(float).tiny, None)
    return np.where(bounded < 1, -np.log(-np.expm1(-bounded)), -np.log1p(-np.exp(-np.maximum(bounded, 1))))


def _records(data: Lifetimes, law: Law, count: int, random: np.random.Generator) -> list[Rows]:
    kind = "lower" if data._sampling is Sampling.LOWER_RECORDS else "upper"
    arrivals = np.cumsum(random.exponential(size=(count, round(data.units("exact")))), axis=1)
    times = Curve(law).time_at(_hazards_of(arrivals) if kind == "lower" else arrivals)
    in_order = (np.minimum if kind == "lower" else np.maximum).accumulate(times, axis=1)  # rounding may undo it
    return [Rows.of(as_records(own, kind)) for own in in_order]


def _ranked_sets(data: Lifetimes, law: Law, count: int, random: np.random.Generator) -> list[Rows]:
    measured, ranks, set_size = ranks_in(data)
    covariates = at_rows(data.covariates, measured)
    times = Curve(law, covariates).time_at(-np.log(random.beta(set_size + 1 - ranks, ranks, (count, len(ranks)))))
    counts = np.concatenate([np.ones(len(ranks)), ranks - 1, set_size - ranks])
    tripled = at_rows(data.covariates, np.tile(measured, 3))
    return [
        Rows(np.concatenate([t, 0 * t, t]), np.concatenate([t, t, np.inf * t]), counts, None, tripled) for t in times
    ]


def _repairs(data: Lifetimes, law: Law, count: int, random: np.random.Generator) -> list[Rows]:
    """Each unit keeps its watch. One that ended at a failure is taken to have ended at that age in any case."""
    rows = Rows.of(data)
    watches = rows.at(rows.upper == np.inf)
    entry = 0 * watches.lower if watches.entry is None else watches.entry
    starts, ends = map(Curve(law, watches.covariates).hazard_by, (entry, watches.lower))
    failures = random.poisson(watches.count * np.maximum(ends - starts, 0.0), (count, len(ends)))
    places = np.repeat(np.tile(np.arange(len(ends)), count), failures.ravel())
    ages = Curve(law, at_rows(watches.covariates, places)).time_at(random.uniform(starts[places], ends[places]))
    ages, cuts = np.clip(ages, entry[places], watches.lower[places]), np.cumsum(failures.sum(axis=1))[:-1]
    return [
        Rows(
            np.append(own, watches.lower),
            np.append(own, watches.upper),
            np.append(np.ones(len(own)), watches.count),
            np.append(own, entry),
            at_rows(watches.covariates, np.append(where, np.arange(len(ends)))),
        )
        for own, where in zip(np.split(ages, cuts), np.split(places, cuts), strict=True)
    ]


def rows_of_history(data: Lifetimes) -> Rows:
    """Those of a ranked set that have a count of 0 keep their places, which pair them with their values."""
    if data._sampling is not Sampling.RANKED_SETS:
        return Rows.of(data)
    return Rows.of(replace(data, count=None))._replace(count=np.asarray(data.weights, dtype=float))


def histories_like(data: Lifetimes, law: Law, count: int, random: np.random.Generator) -> list[Rows]:
    """The data, and then `count` samples of the same kind and size."""
    simulate = {Sampling.RANKED_SETS: _ranked_sets, Sampling.REPAIRS: _repairs}.get(data._sampling, _records)
    return [rows_of_history(data), *simulate(data, law, count, random)]


def distance_of_history(sampling: Sampling, law: Law, rows: Rows) -> float:
    """Anderson and Darling's statistic for values that are uniform if the law is right."""
    from scipy.special import betainc  # slow to import, and only ranked sets need it

    if sampling in (Sampling.REPAIRS, Sampling.UPPER_RECORDS):
        return unevenness(law, rows)
    measured = np.flatnonzero(rows.lower == rows.upper)
    hazards = Curve(law, at_rows(rows.covariates, measured)).hazard_by(rows.upper[measured])
    if sampling is Sampling.LOWER_RECORDS:
        arrivals = _hazards_of(hazards)
        return anderson_darling(arrivals[:-1] / arrivals[-1], np.ones(len(arrivals) - 1))
    below, above = (rows.count[measured + side * len(measured)] for side in (1, 2))
    return anderson_darling(betainc(below + 1, above + 1, -np.expm1(-hazards)), np.ones(len(measured)))


def dispersion_p_value(law: Law, data: Lifetimes) -> float:
    """For repairs: the chance that units that were all alike would differ so much in their numbers of failures.

    It is the score test for a random factor on each unit's rate, whose null law is matched by a shifted χ².
    """
    from scipy.stats import gamma

    is_live = np.asarray(data.weights) > 0
    rows, (_, unit) = Rows.of(data), np.unique(np.asarray(data._unit)[is_live], return_inverse=True)
    ends, starts = hazards_met(law, rows)
    means, failures = (np.bincount(unit, rows.count * column) for column in (ends - starts, rows.upper < np.inf))
    if len(means) < 2:
        return np.nan
    score, variance = np.sum((failures - means) ** 2 - failures), 2 * np.sum(means**2)
    skewness = np.sum(4 * means**2 + 8 * means**3) / variance**1.5
    shape = 4 / skewness**2
    return float(gamma.sf(shape + score * np.sqrt(shape / variance), shape))
