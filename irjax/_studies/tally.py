"""Streamed sums: all that is kept of the replications."""

from typing import Any, NamedTuple

import numpy as np

from irjax._model.status import Status, has_number


class Tally(NamedTuple):
    """For each figure, the terms seen so far. Infinite terms are counted apart, so that they cannot hide the rest."""

    valid: Any
    mean: Any
    scatter: Any  # the sum of squared deviations from the mean
    least: Any
    greatest: Any
    infinite: Any

    @classmethod
    def of(cls, terms: np.ndarray, usable: np.ndarray | bool = True) -> "Tally":
        """Of one figure's terms. Masks are slow, and are used only if some term must be left out."""
        terms, infinite = np.asarray(terms if usable is True else terms[usable], dtype=np.float64), 0
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(total := terms.sum()):
                infinite, terms = np.isinf(terms).sum(), terms[np.isfinite(terms)]
                total = terms.sum()
            mean = total / max(len(terms), 1)
            deviations = terms - mean
            scatter = np.einsum("i,i", deviations, deviations)  # a dot product would start threads of its own
        return cls(len(terms), mean, scatter, terms.min(initial=mean), terms.max(initial=mean), infinite)

    @classmethod
    def pooled(cls, parts: np.ndarray) -> "Tally":
        """One tally from many, stacked as (part, field, figure), by Chan's update."""
        valid, means, scatter, least, greatest, infinite = np.moveaxis(np.asarray(parts, dtype=np.float64), 1, 0)
        total = valid.sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = (valid / np.maximum(total, 1) * means).sum(axis=0)
            between = np.where(valid > 0, valid * (means - mean) ** 2, 0.0)
        return cls(
            total,
            mean,
            (scatter + between).sum(axis=0),
            np.minimum(np.where(valid > 0, least, np.inf).min(axis=0), mean),
            np.maximum(np.where(valid > 0, greatest, -np.inf).max(axis=0), mean),
            infinite.sum(axis=0),
        )

    @property
    def value(self) -> np.ndarray:
        return np.where(self.infinite > 0, np.inf, np.where(self.valid > 0, self.mean, np.nan))

    @property
    def standard_error(self) -> np.ndarray:
        known = (self.valid > 1) & (self.infinite == 0)
        return np.where(known, np.sqrt(self.scatter / np.maximum(self.valid * (self.valid - 1), 1)), np.nan)

    @property
    def largest_share(self) -> np.ndarray:
        """The share of the variance that the most extreme replication holds."""
        with np.errstate(all="ignore"):
            extreme = np.maximum(self.greatest - self.mean, self.mean - self.least)
            return np.where(extreme > 1e-5 * np.abs(self.mean), extreme**2 / self.scatter, 0.0)


class Sums(NamedTuple):
    """A cell's progress."""

    done: int
    tally: np.ndarray  # (field, figure)
    statuses: np.ndarray  # how many replications of each line ended in each status

    @classmethod
    def of(cls, terms: list[np.ndarray], statuses: np.ndarray, lines: list[int]) -> "Sums":
        """From each figure's terms and line, and from statuses shaped (line, replication)."""
        statuses = np.ascontiguousarray(statuses)
        counts = np.array([np.bincount(line[line != int(Status.OK)], minlength=len(Status)) for line in statuses])
        usable: list[Any] = [
            has_number(line) if faults.any() else True for line, faults in zip(statuses, counts, strict=True)
        ]
        tallies = [Tally.of(row, usable[line]) for row, line in zip(terms, lines, strict=True)]
        return cls(statuses.shape[1], np.array(tallies).T, counts)

    def __add__(self, other: Any) -> "Sums":
        tally = np.array(Tally.pooled(np.stack([self.tally, other.tally])))
        return Sums(self.done + other.done, tally, self.statuses + other.statuses)

    def to_json(self) -> list[Any]:
        # Hexadecimal floats are exact, and can spell infinity in strict JSON.
        return [self.done, [[value.hex() for value in row] for row in self.tally.tolist()], self.statuses.tolist()]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Sums":
        done, tally, statuses = stored
        # A folder written before a status was added has no column for it.
        counts = np.pad(np.array(statuses), ((0, 0), (0, len(Status) - len(statuses[0]))))
        return cls(done, np.array([[float.fromhex(value) for value in row] for row in tally]), counts)
