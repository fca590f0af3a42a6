"""The posterior of a system of independent failure modes, as paired draws from each mode's own posterior."""

from dataclasses import replace
from itertools import repeat
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from irjax._data.lifetimes import Lifetimes
from irjax._engines.chance import as_key
from irjax._engines.engine import Engine
from irjax._engines.sampling import SampledPosterior
from irjax._laws.derived import Series
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real, library
from irjax._numerics.pytrees import pytree
from irjax._posterior.joint import JointPosterior, Marginal, UncheckedMarginal
from irjax._posterior.nodes import Draws
from irjax._posterior.targets import Target
from irjax._running.stages import stage

_DRAWS = 20_000  # an interval's end is then within about 0.5% of its width
_DRAWS_FOR_COUNTS = 4_000  # a forecast's bounds are mostly the count's own spread, and each draw is costly


@pytree
class ByMode(Engine):
    """Stands where a fit has its engine. The modes are fitted one by one, and their draws cannot be refined."""

    name: ClassVar[str] = "modes"


def one_mode(data: Lifetimes, chosen: Real) -> Lifetimes:
    """The data as that mode sees them: a unit that failed in another way only survived to its lower bound."""
    upper = library(data, chosen).where(chosen, data.upper, np.inf)
    return replace(data, upper=upper, kinds=data.kinds if "right" in data.kinds else (*data.kinds, "right"))


@pytree
class SystemPosterior(SampledPosterior):
    rows_of_modes: tuple[Real, ...] = ()  # for each mode, which rows of the data failed in it
    own_models: tuple[Model, ...] = ()  # of the modes, if they differ

    @classmethod
    def _from_draws(
        cls,
        reparam: Reparameterisation,
        rows_of_modes: tuple[Real, ...],
        drawn_in: Reparameterisation,
        laws: tuple[Law, ...],
        own_models: tuple[Model, ...],
    ) -> Self:
        def mode(rows: Real, law: Law, own: Model | None) -> SampledPosterior:
            old, new = (
                Reparameterisation(own or each.model, one_mode(each.data, rows)) for each in (drawn_in, reparam)
            )
            return SampledPosterior.at(new, jnp.stack(old.coordinates(law), axis=-1), law.logs)

        modes = list(map(mode, rows_of_modes, laws, own_models or repeat(None)))
        nodes = Draws(jax.nn.log_softmax(sum(part.nodes.log_weight for part in modes), axis=None))
        nodes = replace(nodes, costly_stride=max(nodes.log_weight.size // _DRAWS_FOR_COUNTS, 1))
        return cls(
            reparam, Series.of([part.law for part in modes]), nodes, rows_of_modes=rows_of_modes, own_models=own_models
        )

    def on(self, reparam: Reparameterisation) -> JointPosterior:
        return self._from_draws(reparam, self.rows_of_modes, self.reparam, self.law.modes, self.own_models)

    def _marginal(self, target: Target) -> Marginal:
        return UncheckedMarginal(self, target)  # no rule or test covers several posteriors at once


@stage
def combine(
    reparam: Reparameterisation,
    rows_of_modes: tuple[Real, ...],
    modes: list[JointPosterior],
    own_models: tuple[Model, ...],
    seed: Real,
) -> SystemPosterior:
    keys = jax.random.split(as_key(seed), len(modes))
    laws = tuple(jax.lax.stop_gradient(mode).sample(key, _DRAWS) for mode, key in zip(modes, keys, strict=True))
    if len({law.batch_shape for law in laws}) > 1:  # some modes were handed over to a sampler, whose draws are fewer
        laws = jax.tree.map(lambda leaf: jnp.resize(leaf, (1, _DRAWS)) if jnp.ndim(leaf) == 2 else leaf, laws)
    return SystemPosterior._from_draws(reparam, rows_of_modes, reparam, laws, own_models)
