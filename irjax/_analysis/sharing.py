"""How rows share parameters beyond a plain model: with an earlier design's data, and among pooled groups."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from irjax._data.covariates import label_of
from irjax._data.joining import EARLIER, GROUP, concatenated, with_column
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._errors import InputError, unknown
from irjax._existence.pooled import SPREAD
from irjax._laws.law import Law
from irjax._numerics.checks import is_concrete
from irjax._priors.kernels import Gamma
from irjax._priors.priors import Prior
from irjax._regression.borrowing import Borrowing
from irjax._regression.pooled import Pooled

# Exponential with mean 1. A spread is in logs of life, and so free of the unit of time. This prior is level near 0, so
# groups may be alike, and it gives 5% to groups whose lives typically differ more than twentyfold.
DEFAULT_SPREAD = Gamma(1.0, 1.0)


class Groups(NamedTuple):
    labels: tuple[str, ...]
    numbers: np.ndarray  # of each row's group

    @classmethod
    def of(cls, of_rows: Any, also: Collection[str] = ()) -> Self:
        """In the order of their first rows. Any groups that are `also` named may have no row."""
        if not is_concrete(of_rows):
            raise InputError("The groups say which rows belong together, so they must be known. Give plain labels.")
        names = ["" if label is None or label != label else label_of(label) for label in of_rows]
        if "" in names:
            raise InputError(f"Row {names.index('') + 1} has no group. Fill it in, or remove the row.")
        numbers = {label: number for number, label in enumerate(dict.fromkeys([*names, *also]))}
        return cls(tuple(numbers), np.array([numbers[name] for name in names]))

    def numbered(self, of_rows: Sequence[Any]) -> np.ndarray:
        numbers = {label: number for number, label in enumerate(self.labels)}
        for label in set(map(label_of, of_rows)) - set(numbers):
            raise unknown("group", label, self.labels)
        return np.array([numbers[label_of(label)] for label in of_rows])


def with_labels(samples: Mapping[Any, Any]) -> tuple[Lifetimes, list[Any]]:
    """A sample for each group as one sample, with each row's label."""
    if not samples:
        raise InputError("There are no groups. Give a sample for each.")
    each = {label: as_lifetimes(sample) for label, sample in samples.items()}
    return concatenated(list(each.values())), [label for label, own in each.items() for _ in range(len(own.lower))]


class Earlier(NamedTuple):
    data: Lifetimes
    borrowed: tuple[str, ...] | None = None  # None stands for all the parameters
    groups: Groups | None = None  # its own, in a pooled fit; without any it is one group

    @property
    def group_numbers(self) -> np.ndarray:
        return np.zeros(len(self.data.lower), dtype=int) if self.groups is None else self.groups.numbers


def borrowed_names(borrow: Any) -> tuple[str, ...] | None:
    """From a list, or from text such as "shape,effect:celsius"."""
    if borrow is None:
        return None
    names = tuple(name.strip() for name in (borrow.split(",") if isinstance(borrow, str) else borrow))
    if not names or not all(names):
        raise InputError("Name the parameters to borrow, as in shape. To borrow them all, leave the names out.")
    return names


class Sharing(NamedTuple):
    groups: Groups | None = None
    earlier: Earlier | None = None

    def _group_numbers(self) -> np.ndarray:
        """The earlier design's groups follow the others."""
        assert self.groups is not None
        later = [] if self.earlier is None else [len(self.groups.labels) + self.earlier.group_numbers]
        return np.concatenate([self.groups.numbers, *later])

    def on(self, law: Law, fixed: Collection[str]) -> Law:
        """A parameter that is fixed has that value in both designs, unless it sets the scale of life."""
        if self.earlier is not None and self.earlier.borrowed is not None:
            borrowed = set(map(law.own_name, self.earlier.borrowed))
            for name in sorted(borrowed - set(law.parameters) - ({SPREAD} if self.groups else set())):
                raise unknown("parameter to borrow", name, law.parameters)
            shared = borrowed | ({*map(law.own_name, fixed), *law.fixed_by_default} - {next(iter(law.parameters))})
            law = law if shared >= set(law.parameters) else Borrowing.of(law, shared)
        if self.groups is None:
            return law
        return Pooled.of(law, np.bincount(self._group_numbers(), minlength=len(self.groups.labels)))

    @property
    def default_priors(self) -> dict[str, Prior]:
        return {} if self.groups is None else {SPREAD: DEFAULT_SPREAD}

    def joined(self, data: Lifetimes) -> Lifetimes:
        """All the rows that the likelihood sees. The earlier design's come last, and none of its units still runs."""
        if self.earlier is not None:
            both = [data, replace(self.earlier.data, leaves_at=np.zeros(self.earlier.data.lower.shape))]
            if self.earlier.borrowed is not None:
                both = [with_column(sample, EARLIER, float(place)) for place, sample in enumerate(both)]
            data = concatenated(both)
        return data if self.groups is None else with_column(data, GROUP, self._group_numbers())
