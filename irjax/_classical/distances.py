"""The distances between a fitted law and a complete sample that papers tabulate."""

from typing import NamedTuple

import numpy as np

from irjax._classical.resampling import Curve
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._laws.law import Law


class Distances(NamedTuple):
    """Kolmogorov and Smirnov's, and Chen and Balakrishnan's (1995) W* and A*. Smaller is better."""

    ks: float = np.nan
    w_star: float = np.nan
    a_star: float = np.nan


def has_distances(data: Lifetimes) -> bool:
    return data._traits == ("exact",) and data.entry is None and data._sampling.rows_are_units


def distances_of(law: Law, data: Lifetimes) -> Distances:
    """A row of several units is a run of equal order statistics, whose terms are summed in closed form."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp  # slow to import, and only this needs it

    rows = Rows.of(data)
    hazards = Curve(law, rows.covariates).hazard_by(rows.upper)
    order = np.argsort(hazards)
    hazards, count = np.maximum(hazards[order], np.finfo(float).tiny), rows.count[order]
    units, through, cdf = count.sum(), np.cumsum(count), -np.expm1(-hazards)
    ks = max(np.max(through / units - cdf), np.max(cdf - (through - count) / units))

    scores = np.where(cdf < 0.5, ndtri_exp(np.log(cdf)), -ndtri_exp(-hazards))
    centred = scores - np.sum(count * scores) / units
    if units <= 1 or not np.any(centred):
        return Distances(float(ks))
    standardised, middles = centred / np.sqrt(np.sum(count * centred**2) / (units - 1)), (through - count / 2) / units
    w_squared = np.sum(count * (ndtr(standardised) - middles) ** 2 + count**3 / (12 * units**2))
    logs = middles * log_ndtr(standardised) + (1 - middles) * log_ndtr(-standardised)
    a_squared = -units - 2 * np.sum(count * logs)
    return Distances(
        float(ks), float(w_squared * (1 + 0.5 / units)), float(a_squared * (1 + 0.75 / units + 2.25 / units**2))
    )
