"""One container for every kind of censoring. Reading a file needs no JAX, so `summaries` makes it a pytree."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from irjax._data.columns import covariate_columns, numeric_columns
from irjax._data.counting import counts_of, distinct_units
from irjax._data.covariates import at_rows, joined
from irjax._data.sampling import Sampling
from irjax._errors import InputError, warn
from irjax._numerics.checks import Real, Requirement, finite, is_concrete, library

KINDS = ("exact", "right", "left", "interval")
RIGHT_TRUNCATED = "right-truncated"
LOWER_RECORD_TRAITS = ("exact", "left", RIGHT_TRUNCATED, Sampling.LOWER_RECORDS.value)
MODES_UNDER_TRUNCATION = (
    "Under right truncation, whether a unit is recorded depends on all its failure modes at once, so the modes' "
    "likelihoods do not factorise and no mode can be fitted on its own. Fit the failures as a whole."
)
# The columns of ages that a sample may lack, each with the value that says nothing.
OPTIONAL_COLUMNS = {"entry": 0.0, "recorded_until": np.inf, "leaves_at": np.inf}


@dataclass(frozen=True)
class Lifetimes:
    """Rows of `count` units that failed after `lower` and by `upper`.

    Equal bounds are an exact failure, an infinite `upper` is right-censored, and a `lower` of 0 is
    left-censored. A `count` of None means one unit a row; a row of count 0 is padding. `kinds` lists
    the kinds of row that may occur, so that compiled code can leave out the others. `entry` is the age at
    which a row came under observation, so that it could not have been seen to fail earlier; None means 0.
    `covariates` maps names to columns, such as each row's temperature. The constructors turn a column of labels
    into a column of zeros and ones for each, named "COLUMN:LABEL".

    A row with a finite `recorded_until` is in the sample only because it failed by that age: right truncation.
    `leaves_at` concerns forecasts alone. It is the age at which a survivor leaves the fleet: the end of a warranty,
    which all must share, or 0 for one that has been removed.

    >>> irjax.Lifetimes.from_times([5.0, 8.0, 9.0], failed=[1, 1, 0], count=[1, 1, 4]).summary()
    {'units': 6, 'failures': 2, 'right': 4, 'left': 0, 'interval': 0}
    """

    lower: Real
    upper: Real
    count: Real = None
    kinds: tuple[str, ...] = field(default=KINDS, metadata={"static": True})
    entry: Real = None
    covariates: dict[str, Real] | None = None
    recorded_until: Real = None
    leaves_at: Real = None
    _sampling: Sampling = field(default=Sampling.UNITS, repr=False, metadata={"static": True})
    _unit: Real = field(default=None, repr=False)  # where several rows can be of one unit: each row's number for it
    _column_table = 4  # the place of `covariates` among its children, so that programs are kept without their names

    @classmethod
    def from_times(
        cls,
        times: Any,
        failed: Any = None,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        recorded_until: Any = None,
        leaves_at: Any = None,
    ) -> Self:
        """Failure times; where `failed` is false the unit was still working at its time.

        Args:
            times: A vector of ages.
            failed: For each, whether it ended in a failure. By default all did.
            count: The number of units that each row stands for. The default is 1.
            entry: The age at which each row came under observation, for left truncation.
            covariates: A mapping from names to columns.
            recorded_until: The age after which a row's failure would not have been recorded, for right truncation.
            leaves_at: The age at which each row leaves service or warranty. It matters only to forecasts.

        Returns:
            `Lifetimes` with a row for each entry of these vectors.
        """
        times, failed, count, entry, *limits = numeric_columns(
            times=times, failed=failed, count=count, entry=entry, recorded_until=recorded_until, leaves_at=leaves_at
        )
        if failed is None:
            return cls(times, times, count, ("exact",), entry, covariate_columns(covariates, times), *limits)._checked()
        xp = library(times, failed)
        if is_concrete(failed) and not np.isin(failed, (0, 1)).all():
            raise InputError("`failed` must hold only 1 or True (failed) and 0 or False (still working).")
        upper = xp.where(failed == 1, times, np.inf)
        return cls(
            times, upper, count, ("exact", "right"), entry, covariate_columns(covariates, times), *limits
        )._checked()

    @classmethod
    def from_intervals(
        cls,
        lower: Any,
        upper: Any,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        recorded_until: Any = None,
        leaves_at: Any = None,
    ) -> Self:
        """Bounds on each failure time, as inspections or grouped data give them.

        Args:
            lower: The age at which each row was last known to work, or 0.
            upper: The age by which it had failed, or infinity for a survivor. Equal bounds are an exact time.
            count: The number of units that each row stands for. The default is 1.
            entry: The age at which each row came under observation, for left truncation.
            covariates: A mapping from names to columns.
            recorded_until: The age after which a row's failure would not have been recorded, for right truncation.
            leaves_at: The age at which each row leaves service or warranty. It matters only to forecasts.

        Returns:
            `Lifetimes` with a row for each entry of these vectors.
        """
        lower, upper, count, entry, *limits = numeric_columns(
            lower=lower, upper=upper, count=count, entry=entry, recorded_until=recorded_until, leaves_at=leaves_at
        )
        if entry is not None:
            # A unit that was found failed is known to have been working when it entered.
            lower = library(lower, upper, entry).where((lower == 0) & (entry < upper) & (upper < np.inf), entry, lower)
        return cls(lower, upper, count, KINDS, entry, covariate_columns(covariates, lower), *limits)._checked()

    @classmethod
    def progressive(cls, times: Any, removed: Any) -> Self:
        """Failure times, with the number of survivors withdrawn at each."""
        times, removed = numeric_columns(times=times, removed=removed)
        xp = library(times, removed)
        ones = xp.ones_like(times)
        columns = ((times, times), (times, np.inf * ones), (ones, removed))
        lower, upper, count = (xp.concatenate(pair, axis=-1) for pair in columns)
        return cls(lower, upper, count, ("exact", "right"))._checked()

    @classmethod
    def from_records(cls, times: Any, kind: str) -> "Lifetimes":
        """Successive record values of a series of independent lives.

        Args:
            times: A vector of the records, in the order in which they came. The series' first value is the first.
            kind: "lower" if each is below all before it, or "upper".

        >>> records = irjax.Lifetimes.from_records([4.0, 2.0, 1.0], "lower")
        >>> round(float(irjax.fit("inverse-rayleigh", records).estimate("theta")), 6)  # 3 · 1²
        3.0
        """
        from irjax._data.histories import as_records, history_warnings

        data = as_records(cls.from_times(times).upper, kind)._checked()
        for warning in history_warnings(data) if is_concrete(data) else []:
            warn(warning)
        return data

    @classmethod
    def from_ranked_sets(cls, times: Any, ranks: Any, set_size: int, covariates: Any = None) -> "Lifetimes":
        """A ranked-set sample, with perfect ranking. The i-th of K has a density ∝ f F^(i - 1) (1 - F)^(K - i).

        Args:
            times: A vector of the values that were measured, one from each set.
            ranks: Each one's rank in its set, from 1 for the least.
            set_size: The number of units in every set.
            covariates: A mapping from names to columns.

        >>> irjax.Lifetimes.from_ranked_sets([1.0, 2.0, 5.0], [1, 2, 3], set_size=3).summary()["units"]
        3
        """
        from irjax._data.histories import as_ranked_sets

        times, ranks = numeric_columns(times=times, ranks=ranks)
        measured = cls.from_times(times, covariates=covariates)
        return as_ranked_sets(times, ranks, set_size, measured.covariates)._checked()

    @classmethod
    def from_histories(
        cls, units: Any, times: Any, failed: Any = None, count: Any = None, entry: Any = None, covariates: Any = None
    ) -> "Lifetimes":
        """An event log or a table of spans, in which several rows can be of one unit. It takes plain numbers only.

        If any unit goes on after a failure, each is taken to be repaired to its state just before it failed. Its
        failures are then a Poisson process whose mean is the law's cumulative hazard.

        Args:
            units: A label for each row's unit.
            times: The unit's age at each failure, and at the end of each span or of its watch.
            failed: For each row, whether it ended in a failure. By default all did.
            count: The number of failures in each row. The default is 1.
            entry: The age at which each span began. For an event log, leave it out, or give each unit's first age.
            covariates: A mapping from names to columns.

        >>> log = irjax.Lifetimes.from_histories(["a", "a", "a", "b"], [2.0, 5.0, 9.0, 7.0], failed=[1, 1, 0, 0])
        >>> round(float(irjax.mle("exponential", log).parameters["scale"]), 6), log.summary()["units"]
        (8.0, 2)
        """
        from irjax._data.histories import (
            Events,
            about_open_watches,
            as_histories,
            history_warnings,
            units_ending_in_failure,
        )

        rows = cls.from_times(times, failed, None, entry, covariates)
        if not is_concrete((rows, count)) or np.shape(units) != rows.lower.shape:
            raise InputError("Histories take plain numbers outside any transformation, and a unit for each time.")
        _, numbers = np.unique(np.asarray(units).astype(str), return_inverse=True)
        never = np.full(len(rows.lower), np.inf)
        failures = numeric_columns(times=times, count=rows.weights if count is None else count)[1]
        columns = rows.lower, rows.upper, failures, rows._entry_ages, never, np.nan * never, rows.covariates
        data, _ = as_histories(Events._make((numbers, *columns)))
        for warning in history_warnings(data):
            warn(warning)
        if open_units := units_ending_in_failure(data):
            warn(f"{about_open_watches(open_units)}.")
        return data

    @classmethod
    def stack(cls, samples: Sequence[Any]) -> Self:
        """Samples of any lengths as one batch for `vmap`, padded with rows of count 0."""
        members = [as_lifetimes(sample) for sample in samples]
        rows = max(len(member.lower) for member in members)
        if len(kinds := {member._sampling.value for member in members}) > 1:
            raise InputError(f"A batch holds data of one kind, but these are {' and '.join(sorted(kinds))}.")
        given = [name for name in OPTIONAL_COLUMNS if any(getattr(member, name) is not None for member in members)]

        def padded(columns: list[Real], fill: float) -> Any:
            return np.stack([np.pad(c, (0, rows - len(c)), constant_values=fill) for c in columns])

        filled = [at_rows(m.covariates, np.minimum(np.arange(rows), len(m.lower) - 1)) for m in members]
        covariates = joined(filled, [rows] * len(members)) or {}
        return cls(
            padded([member.lower for member in members], 1.0),
            padded([member.upper for member in members], 1.0),
            padded([member.weights for member in members], 0.0),
            tuple(kind for kind in KINDS if any(kind in member.kinds for member in members)),
            covariates={key: column.reshape(-1, rows) for key, column in covariates.items()} or None,
            **{name: padded([member._filled(name) for member in members], OPTIONAL_COLUMNS[name]) for name in given},
            _sampling=members[0]._sampling,
        )

    @property
    def weights(self) -> Real:
        """The number of units in each row."""
        if self.count is None:
            return np.ones(self.lower.shape)
        return self.count.astype(float) if self._is_unit_rows else self.count

    @property
    def _is_unit_rows(self) -> bool:
        """Whether each row is known, before compiling, to hold one unit or none. A boolean count says so."""
        return self.count is None or getattr(self.count, "dtype", None) == np.bool_

    @property
    def _is_complete(self) -> bool:
        """Whether it is known, before compiling, that each row is one unit seen from new until it failed."""
        return self._traits == ("exact",) and self.count is None and self.entry is None and self.covariates is None

    @property
    def _is_exposure(self) -> bool:
        return self._sampling is Sampling.EXPOSURE

    @property
    def _sample_size(self) -> float:
        """The n of an information criterion: the units or, in a history, the values that were observed."""
        return float(self.units("exact") if self._sampling.is_history else distinct_units(self))

    @property
    def _entry_ages(self) -> Real:
        return self._filled("entry")

    def _filled(self, name: str) -> Real:
        column = getattr(self, name)
        return np.full(self.lower.shape, OPTIONAL_COLUMNS[name]) if column is None else column

    @property
    def _traits(self) -> tuple[str, ...]:
        """What a method must be able to take: the kinds of row, and any right truncation."""
        if self._sampling is Sampling.LOWER_RECORDS:
            return LOWER_RECORD_TRAITS
        return self.kinds if self.recorded_until is None else (*self.kinds, RIGHT_TRUNCATED)

    @property
    def _running(self) -> Real:
        """The units of each row that are still in the fleet."""
        is_running = (self.upper == np.inf) & self._sampling.has_survivors
        return self.weights * (is_running if self.leaves_at is None else is_running & (self.lower < self.leaves_at))

    def rows(self, kind: str) -> Real:
        """Which rows hold units of this kind: exact, right, left or interval."""
        if self.kinds == (kind,):  # then the answer does not depend on the times, and stays out of a batch
            return library(self.count).ones(self.lower.shape, dtype=bool) & (self.count is None or self.count > 0)
        bounded = (self.lower < self.upper) & (self.upper < np.inf)
        # Single precision can round an interval's ends to one number. It stays an interval if no row can be exact.
        equal, is_rounded = self.lower == self.upper, "exact" not in self.kinds and "interval" in self.kinds
        of_kind = {
            "exact": equal & (not is_rounded),
            "right": self.upper == np.inf,
            "left": bounded & (self.lower == 0),
            "interval": (bounded | (equal & is_rounded)) & (self.lower > 0),
        }[kind]
        return of_kind if self.count is None else of_kind & (self.count > 0)

    def _tallied(self) -> tuple[Real, Real, Real]:
        """The exact and right-censored rows as times, with the units that failed at each and those that outlived it."""
        return self.lower, self.weights * self.rows("exact"), self.weights * (self.rows("right") & (self.lower > 0))

    def units(self, *kinds: str) -> Real:
        """The number of units of these kinds."""
        return (self.weights * sum(self.rows(kind) for kind in kinds)).sum(axis=-1)

    @property
    def _failures(self) -> Any:
        """How many each row stands for, at whatever time they came."""
        return self._sampling.tallies(self.lower, self.upper, self.weights)[1]

    def summary(self) -> dict[str, Any]:
        """Units in all, and of each kind; `failures` counts exact times, and `truncated` any that entered late.

        Totals of time at risk also give their sum, as `exposure`. Records, ranked sets and repairs name their
        `sampling`; `right` then counts the repairable units that are still watched.
        """
        return counts_of(self)

    def _requirements(self) -> list[Requirement]:
        lower, upper, weights = self.lower, self.upper, self.weights
        positive = (lower >= 0) & (lower < np.inf) & (upper > 0)
        entered = (self._entry_ages >= 0) & (self._entry_ages <= lower)
        return [
            (positive, "a time must be a positive, finite number"),
            (lower <= upper, "the lower bound must not exceed the upper"),
            ((weights >= 0) & (weights < np.inf), "a count must be a finite number, zero or more"),
            (entered, "the age at entry must lie between 0 and the unit's time"),
            (upper <= self._filled("recorded_until"), "a unit must have failed by the age until which it is recorded"),
            *((finite(x), f"the value of {key} must be a number") for key, x in (self.covariates or {}).items()),
        ]

    def _checked(self) -> Self:
        """On one concrete sample, raise for a bad row and narrow `kinds` to those present."""
        if self.lower.ndim == 0 or self.lower.shape[-1] == 0:
            raise InputError("There are no rows. Give a list of one or more times.")
        if not is_concrete(self) or self.lower.ndim > 1:
            return self
        for holds, message in self._requirements():
            if not holds.all():
                row = int(np.argmin(holds))
                found = f"bounds {self.lower[row]:g} and {self.upper[row]:g}, count {self.weights[row]:g}"
                raise InputError(f"Row {row + 1} of the data ({found}): {message}.")
        if not self.weights.any():
            raise InputError("There are no units: every row has a count of 0.")
        kinds = tuple(kind for kind in KINDS if replace(self, kinds=KINDS).rows(kind).any())
        if self.leaves_at is not None and len(np.unique(self.leaves_at[self._running > 0])) > 1:
            raise InputError("All the units that still run must leave at one age. Forecast each group apart.")
        idle: dict[str, Any] = {
            name: None for name, nothing in OPTIONAL_COLUMNS.items() if (self._filled(name) == nothing).all()
        }
        return replace(self, count=None if (self.weights == 1).all() else self.count, kinds=kinds, **idle)

    def _at_rows(self, rows: Any) -> "Lifetimes":
        """Some rows of a concrete sample."""
        optional = {name: self._filled(name)[rows] for name in OPTIONAL_COLUMNS}
        bounds, covariates = (self.lower[rows], self.upper[rows]), at_rows(self.covariates, rows)
        chosen = Lifetimes.from_intervals(*bounds, self.weights[rows], covariates=covariates, **optional)
        return replace(chosen, _sampling=self._sampling, _unit=None if self._unit is None else self._unit[rows])


def as_lifetimes(data: Any) -> Lifetimes:
    """One sample, from `Lifetimes` or from plain failure times."""
    if isinstance(data, Lifetimes):
        given = {name: getattr(data, name) for name in ("lower", "upper", "count", *OPTIONAL_COLUMNS)}
        columns = dict(zip(given, numeric_columns(**given), strict=True))
        covariates = covariate_columns(data.covariates, columns["lower"])
        sample = replace(data, **columns, covariates=covariates)._checked()
    elif isinstance(data, str) or hasattr(data, "columns") or hasattr(data, "num_censored"):
        raise InputError("Pass files, tables and CensoredData through irjax.read, and names through datasets.load.")
    else:
        sample = Lifetimes.from_times(data)
    if sample.lower.ndim != 1:
        raise InputError(
            f"Expected one sample but got shape {sample.lower.shape}. Map over a batch with jax.vmap or irjax.batched."
        )
    return sample
