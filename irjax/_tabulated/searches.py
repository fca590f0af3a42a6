"""The peaks of many samples' likelihoods or posteriors, by Newton's method from starts that are already near.

Each step is taken only for the samples that have not yet arrived, so that none waits for the slowest.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics import newton
from irjax._numerics.checks import Real
from irjax._numerics.multistart import FREE_TOLERANCE, HELD_STEPS, HELD_TOLERANCE
from irjax._numerics.newton import MOST_STEPS, Optimum, Search
from irjax._numerics.pytrees import member_of
from irjax._running.batches import Batch
from irjax._running.devices import members_at_once
from irjax._tabulated.derivatives import Surfaces
from irjax._tabulated.statistics import reference_for
from irjax._tabulated.tables import coordinates_of

_CALL = 1024  # samples


def for_each(function: Any, shared: Any, members: Any) -> Any:
    """function(shared, member), for a function that is too small to need blocks."""
    return Batch(members_at_once(_CALL)).in_calls(function, shared, members, members_at_once(_CALL))


def overwrite(known: Any, members: np.ndarray, found: Any) -> None:
    """These members of a stacked pytree of NumPy arrays."""
    for table, rows in zip(jax.tree.leaves(known), jax.tree.leaves(found), strict=True):
        table[members] = rows


def _step(limits: tuple[Real, Real], member: tuple[Search, Any]) -> tuple[Search, Array, Array]:
    search = newton.after_trial(member[0], *member[1])
    return search, newton.trial_of(search), newton.goes_on(search, *limits)


class Searches:
    """For stacked samples. They share one `reparam`, and points are shaped (sample, coordinate)."""

    def __init__(self, model: Model, data: Lifetimes, with_prior: bool) -> None:
        reference = reference_for(data)
        self.reparam = Reparameterisation(model, reference, reference=reference)
        self._surfaces = Surfaces(self.reparam, data, with_prior)

    def from_linked(self, samples: np.ndarray, linked_values: np.ndarray, tolerance: float) -> Optimum:
        return self.from_points(samples, coordinates_of(self.reparam, linked_values.T).T, tolerance)

    def from_points(self, samples: np.ndarray, starts: np.ndarray, tolerance: float) -> Optimum:
        """Near the end of a range, rounding can block the last steps. So the end is judged by a looser tolerance."""
        return newton.mode_of(self._searched(samples, starts, tolerance, MOST_STEPS), max(tolerance, FREE_TOLERANCE))

    def on_ridge(self, samples: np.ndarray, starts: np.ndarray, axis: int) -> Optimum:
        """The highest points with one coordinate held as it is at these starts."""
        return newton.mode_of(self._searched(samples, starts, HELD_TOLERANCE, HELD_STEPS, axis), HELD_TOLERANCE)

    def _searched(
        self, samples: np.ndarray, starts: np.ndarray, tolerance: float, most_steps: int, held: int | None = None
    ) -> Search:
        starts, limits = starts.astype(jnp.result_type(float)), (np.float64(tolerance), np.int32(most_steps))
        searches = jax.tree.map(lambda leaf: np.repeat(leaf[None], len(samples), axis=0), newton.begun(starts[0]))
        searches.point[:] = starts
        active, trials = np.arange(len(samples)), starts
        while len(active):
            values, gradients, hessians = self._surfaces.expanded(samples[active], trials)
            if held is not None:
                gradients[:, held] = hessians[:, held] = hessians[:, :, held] = 0.0
                hessians[:, held, held] = -1.0
            members = member_of(searches, active), (values, gradients, hessians)
            further, trials, goes_on = for_each(_step, limits, members)
            overwrite(searches, active, further)
            active, trials = active[goes_on], trials[goes_on]
        return searches
