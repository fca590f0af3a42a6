"""Several laws, each fitted by its own engine, and weighed by its marginal likelihood."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine, Resolution
from irjax._engines.inference import infer
from irjax._engines.refinement import Refinement
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.pytrees import pytree
from irjax._posterior.averaged import AveragedPosterior
from irjax._running.stages import stage


@pytree
class Averaging(Engine):
    """It holds the models, and takes only the data from the reparameterisation that it is given."""

    models: tuple[Model, ...]
    engines: tuple[Engine, ...]
    log_prior_masses: Array
    name: ClassVar[str] = "average"
    _has_own_models: ClassVar[bool] = True

    @classmethod
    def of(cls, models: tuple[Model, ...], engines: tuple[Engine, ...]) -> Self:
        return cls(models, engines, _log_prior_masses(models))

    @property
    def _is_random(self) -> bool:  # type: ignore[override]
        return any(engine._is_random for engine in self.engines)

    def _reparams(self, data: Lifetimes) -> tuple[Reparameterisation, ...]:
        return tuple(Reparameterisation(model, data) for model in self.models)

    def _mode(self, reparam: Reparameterisation) -> None:
        return None

    def _run(
        self, reparam: Reparameterisation, mode: object, seed: Array | int | None, usable: Array
    ) -> AveragedPosterior:
        reparams = self._reparams(reparam.data)
        posteriors, statuses = zip(*map(infer, reparams, self.engines, [seed] * len(reparams)), strict=True)
        kept = None if seed is None else jax.random.key_data(as_key(seed))
        return AveragedPosterior(posteriors, reparams, self.log_prior_masses, statuses, kept)

    def _at_least(self, resolution: Resolution, reparam: Reparameterisation) -> Self:
        engines = tuple(
            e._at_least(resolution, c) for e, c in zip(self.engines, self._reparams(reparam.data), strict=True)
        )
        return (
            self
            if all(new is old for new, old in zip(engines, self.engines, strict=True))
            else replace(self, engines=engines)
        )

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement[Engine]]:
        """Each engine goes up its own ladder, and stays at the top. A sampler gives no marginal likelihood."""
        ladders = [
            [engine, *(finer for finer, _ in engine._refinements(own) if finer._gives_evidence)]
            for engine, own in zip(self.engines, self._reparams(reparam.data), strict=True)
        ]
        steps = range(1, max(map(len, ladders)))
        return [Refinement(replace(self, engines=tuple(own[: step + 1][-1] for own in ladders))) for step in steps]


@stage
def _log_prior_masses(models: tuple[Model, ...]) -> Array:
    return jnp.stack([jnp.asarray(model.log_prior_mass(), dtype=float) for model in models])
