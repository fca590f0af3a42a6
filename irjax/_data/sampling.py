"""What the rows of a sample stand for.

The likelihood is the same sum over rows for every kind. Counts of units, checks of fit, bootstraps, forecasts and
pictures are not, so they ask the data for their kind and never guess it from the rows. A plan of censoring is no part
of this: it changes no row's meaning, and samples under different plans must still stack into one batch.
"""

import math
from enum import Enum
from typing import Any


class Sampling(Enum):
    UNITS = "units"  # each row is so many units, or a span in the life of one
    EXPOSURE = "totals of exposure"  # the rows share the totals' likelihood under the exponential law
    # A failure is a row that enters at its own time, and so gives the hazard. A right-censored row is a watch.
    REPAIRS = "repairs"
    UPPER_RECORDS = "upper records"  # as the repairs of one unit, which is watched until the last
    LOWER_RECORDS = "lower records"  # the mirror image: each row is right-truncated at its own time
    RANKED_SETS = "ranked sets"  # each time comes with the others of its set, censored on the left or the right

    @property
    def rows_are_units(self) -> bool:
        return self is Sampling.UNITS

    @property
    def is_history(self) -> bool:
        """Whether each exact row is one observed value, and the other rows only complete its likelihood."""
        return self not in (Sampling.UNITS, Sampling.EXPOSURE)

    @property
    def is_records(self) -> bool:
        return self in (Sampling.UPPER_RECORDS, Sampling.LOWER_RECORDS)

    @property
    def has_survivors(self) -> bool:
        """Whether a right-censored row stands for units that may still run."""
        return not self.is_history or self is Sampling.REPAIRS

    def tallies(self, lower: Any, upper: Any, count: Any) -> tuple[Any, Any]:
        """The units and the failures that each row stands for."""
        if not self.is_history:
            return count, count * (upper < math.inf)
        observed = count * (lower == upper)
        return count * (upper == math.inf) if self is Sampling.REPAIRS else observed, observed
