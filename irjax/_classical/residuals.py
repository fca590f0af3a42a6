"""Residuals that are uniform if a law is right, and how far they are from that."""

import numpy as np

from irjax._classical.resampling import Curve
from irjax._data.nonparametric import Rows
from irjax._laws.law import Law


def anderson_darling(uniforms: np.ndarray, count: np.ndarray) -> float:
    """The statistic for values that should be uniform, each of which occurs so many times."""
    order = np.argsort(uniforms)
    shares, count = np.clip(uniforms[order], 1e-300, 1 - 1e-16), count[order]
    middles = (np.cumsum(count) - count / 2) / max(count.sum(), 1e-300)
    return float(-count.sum() - 2 * np.sum(count * (middles * np.log(shares) + (1 - middles) * np.log1p(-shares))))


def unevenness(law: Law, rows: Rows) -> float:
    """Anderson and Darling's statistic for the shares of the total hazard that the units had met by each failure.

    Under the law those are uniform, whatever the censoring. So this also sees failures that stop while units run on.
    """
    ends, starts = hazards_met(law, rows)
    failed = np.flatnonzero(rows.upper < np.inf)

    def met_by_failures(limits: np.ndarray) -> np.ndarray:
        """Σ count · min(limit, the hazard at the failure)."""
        order = np.argsort(limits)
        passed = np.searchsorted(limits[order], ends[failed])
        units, met = (np.append(0.0, np.cumsum(column[order])) for column in (rows.count, rows.count * limits))
        return met[passed] + ends[failed] * (units[-1] - units[passed])

    shares = (met_by_failures(ends) - met_by_failures(starts)) / np.sum(rows.count * (ends - starts))
    inside = (shares > 0) & (shares < 1 - 1e-9)  # a failure that ends the test has the share 1 by design
    return anderson_darling(shares[inside], rows.count[failed][inside])


def hazards_met(law: Law, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """By each row's lower bound, and by its entry."""
    curve = Curve(law, rows.covariates)
    return curve.hazard_by(rows.lower), 0 * rows.lower if rows.entry is None else curve.hazard_by(rows.entry)
