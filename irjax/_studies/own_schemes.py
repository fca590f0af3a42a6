"""A user's own plan for a test, as a study runs it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
from jax import Array

from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._data.sampling import Sampling
from irjax._errors import InputError
from irjax._families.law_files import blaming_function
from irjax._laws.law import Law, as_law
from irjax._model.model import Model
from irjax._model.schemes import Scheme


def _sampled(function: Callable[[Array, Any], Any], key: Array, law: Law) -> Lifetimes:
    return as_lifetimes(function(key, law.as_family()))


def _reads_its_argument(jaxpr: Any) -> bool:
    return any(read is jaxpr.invars[0] for equation in jaxpr.eqns for read in equation.invars)


@dataclass(frozen=True, eq=False)
class OwnScheme(Scheme):
    function: Callable[[Array, Any], Any]  # of a key and a `Family`
    units: int
    example: Lifetimes  # with the layout that every sample has

    @classmethod
    def of(cls, name: str, given: Any, truth: Law) -> Self:
        """From a function, or an object with the method `sample`. It is tried once at this truth."""
        function = getattr(given, "sample", given)
        with blaming_function(f"The scheme {name}", "a key and a law, and gives Lifetimes"):
            # Under `jit` the kinds of row are those that any sample may have, and not those that this one has.
            draw, key = jax.jit(lambda key: _sampled(function, key, truth)), jax.random.key(0)
            example = jax.device_get(draw(key))
            as_lifetimes(example)
        if not _reads_its_argument(draw.trace(key).jaxpr.jaxpr):
            raise InputError(
                f"The scheme {name} does not use its key, so every replication would have the same sample. "
                "Draw with law.sample(key, (n,)) or jax.random, and not with NumPy."
            )
        if example.covariates:
            raise InputError(f"The scheme {name} gives covariates, which only the type constant-stress can have.")
        return cls(function, int(getattr(given, "units", example.summary()["units"])), example)

    @property
    def _kinds(self) -> tuple[str, ...]:
        return self.example._traits

    @property
    def _sampling(self) -> Sampling:
        return self.example._sampling

    @property
    def _has_late_entry(self) -> bool:
        return self.example.entry is not None

    @property
    def _rows(self) -> int:
        return len(self.example.lower)

    def _numbers(self) -> dict[str, list[float]]:
        return {"units": [float(self.units)]}

    def _marked(self, model: Model) -> Model:
        return replace(model.seen_with(self.example), rounding=None)  # ties belong to one sample

    def sample(self, key: Array, law: Any) -> Lifetimes:
        return _sampled(self.function, key, as_law(law))
