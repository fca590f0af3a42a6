"""Draws that a user has brought from a model of their own."""

from typing import ClassVar

import jax.numpy as jnp

from irjax._engines.diagnostics import Diagnostics, chains_agree, diagnose
from irjax._engines.engine import Engine
from irjax._engines.sampling import SampledPosterior
from irjax._errors import InputError
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import pytree
from irjax._posterior.joint import JointPosterior, Marginal, UncheckedMarginal
from irjax._posterior.targets import Target
from irjax._running.stages import stage

MODEL_IS_UNKNOWN = (
    "These draws came from a model of your own, whose prior and likelihood irjax does not know. Use irjax.fit, or "
    "run your model again with the change."
)


@pytree
class GivenDraws(Engine):
    """It stands in an engine's place, and runs nothing."""

    name: ClassVar[str] = "draws"
    _is_random: ClassVar[bool] = True


@pytree
class GivenPosterior(SampledPosterior):
    """Its `reparam` holds the law and any data, but not the density from which the draws came."""

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        raise InputError(MODEL_IS_UNKNOWN)

    def _marginal(self, target: Target) -> Marginal:
        return UncheckedMarginal(self, target)

    @stage
    def status(self) -> Real:
        return first_fault((chains_agree(self._series), Status.UNRELIABLE))

    @stage
    def diagnose(self) -> Diagnostics:
        return diagnose(self._series, jnp.array(0), jnp.array(jnp.nan))
