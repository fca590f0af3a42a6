"""What the samplers share: where chains begin, and the posterior that their draws stand for."""

from dataclasses import field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._engines.chance import RandomPosterior, as_key, log_density_change
from irjax._engines.diagnostics import Diagnostics, chains_agree, diagnose
from irjax._engines.engine import Engine
from irjax._engines.refinement import Refinement, Shortfall
from irjax._errors import InputError
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.plateaus import held_on_plateaus, is_spoilt
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.matrices import matrix_product, upper_inverse
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import member_of, pytree
from irjax._numerics.special import already_known
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import Draws
from irjax._posterior.probes import Probes
from irjax._running.stages import stage

FEWEST_DRAWS = 20
_LONGER_RUNS = (4, 16)  # times the draws; the last makes enough effective terms of two
_LEAST_RIVAL_MASS = 0.005  # beside the first mode's; a smaller mode moves answers less than chance does
_CHECKED_DRAWS, _MOST_SPOILT = 200, 0.05  # a smaller share of them moves an answer about as far as chance does


class Sampler(Engine):
    draws: int
    warmup: int
    chains: int
    _is_sampler: ClassVar[bool] = True
    _is_random: ClassVar[bool] = True
    _mode_tolerance: ClassVar[float] = 1e-3  # the curvature there shapes every step

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        if self.draws < FEWEST_DRAWS or self.chains < 1 or self.warmup < 0:
            raise InputError(
                f"A sampler needs at least {FEWEST_DRAWS} draws and one chain, and a warm-up of zero or more."
            )

    def _run(
        self, reparam: Reparameterisation, mode: Optimum, seed: Array | int | None, usable: Array
    ) -> JointPosterior:
        assert seed is not None
        reparam = held_on_plateaus(reparam, mode.point)
        start_key, run_key = jax.random.split(as_key(seed))
        starts = _scattered_starts(reparam.for_search(), mode, self.chains, start_key)
        return self._sample(reparam, mode, starts, jax.random.split(run_key, self.chains), usable)

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        """The user chose the draws, so one answer that needs more is refused. An average over samples cannot do
        without it: to drop a mean that rests on a few draws would drop the samples with the longest tails."""
        longer = (replace(self, draws=times * self.draws) for times in _LONGER_RUNS)  # type: ignore[type-var]
        return [Refinement(engine, Shortfall.BIASED_AVERAGE) for engine in longer]

    def _sample(
        self, reparam: Reparameterisation, mode: Optimum, starts: Array, keys: Array, usable: Array
    ) -> "SampledPosterior":
        """Run a chain from each start, which is in standard deviations from the peak."""
        raise NotImplementedError


def _scattered_starts(reparam: Reparameterisation, mode: Optimum, chains: int, key: Array) -> Array:
    """Spread wider than the posterior so that R-hat means something, with a chain in each mode that has mass."""
    z_values = jax.random.uniform(key, (chains, len(reparam.names)), minval=-2.0, maxval=2.0)
    if mode.rivals is not None and chains > 1:
        rivals = member_of(mode.rivals, slice(chains - 1))
        at_rivals = matrix_product(rivals.point - mode.point, upper_inverse(mode.factor.T))
        has_mass = rivals.log_mass > mode.log_mass + np.log(_LEAST_RIVAL_MASS)
        z_values = z_values.at[-len(has_mass) :].set(
            jnp.where(has_mass[:, None], at_rivals, z_values[-len(has_mass) :])
        )
    log_densities = jax.vmap(reparam.log_density)(mode.unwhiten(z_values))
    return jnp.where(jnp.isfinite(log_densities)[:, None], z_values, 0.0)


@pytree
class SampledPosterior(RandomPosterior):
    reparam: Reparameterisation
    law: Law
    nodes: Draws
    known_probes: Probes | None = None
    statistics: dict[str, Array] = field(default_factory=dict)  # of each draw, under ArviZ's names

    @classmethod
    def at(
        cls, reparam: Reparameterisation, points: Array, logs: Any = None, statistics: dict[str, Array] | None = None
    ) -> Self:
        """From unconstrained coordinates, shaped (chain, draw, coordinate).

        Undoing the decorrelation takes a pass over the data for each draw. A sampler that kept the `logs` spares it.
        """
        coordinates = list(jnp.moveaxis(jax.lax.stop_gradient(points), -1, 0))
        change = log_density_change(reparam, coordinates)
        law = reparam.law(coordinates)[0]
        if logs:
            law = law.at({}, {name: already_known(log, logs[name]) for name, log in law.logs.items() if name in logs})
        law = law.completed(reparam.data_as_taken)
        return cls(reparam, law, Draws(change - jnp.mean(change) - np.log(change.size)), None, statistics or {})

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        """The same draws serve, since their weights carry the derivative."""
        points = jnp.stack(self.reparam.coordinates(self.law), axis=-1)
        return replace(self.at(reparam, points, statistics=self.statistics), known_probes=self.known_probes)

    def sample(self, key: Array, count: int) -> Law:
        return self.law

    @property
    def _series(self) -> dict[str, Array]:
        return {name: jax.lax.stop_gradient(self.law.linked(name)) for name in self.model.free}

    @property
    def _divergences(self) -> Array:
        return jnp.sum(self.statistics.get("diverging", 0))

    def status(self) -> Real:
        mixed = first_fault((chains_agree(self._series) & (self._divergences == 0), Status.UNRELIABLE))
        if not self.model.law.may_overflow:
            return mixed
        # A formula that has cancelled can show a false peak, in which chains agree with each other.
        stride = max(self.nodes.log_weight.size // _CHECKED_DRAWS, 1)
        spoilt = is_spoilt(self.reparam, [axis.ravel()[::stride] for axis in self.reparam.coordinates(self.law)])
        return first_fault((jnp.mean(spoilt) < _MOST_SPOILT, Status.OVERFLOW), (False, mixed))

    @stage
    def diagnose(self) -> Diagnostics:
        return diagnose(self._series, self._divergences, jnp.mean(self.statistics["acceptance_rate"]))
