"""The No-U-Turn sampler."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from irjax._engines.sampling import SampledPosterior, Sampler
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.newton import Optimum
from irjax._numerics.pytrees import pytree, static
from irjax._running.loops import map_members

_DEEPEST_TREE = 8  # 256 steps cross a whitened posterior many times over


def _statistics(state: Any) -> dict[str, Array]:
    return {
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "energy": state.energy,
        "lp": -state.potential_energy,
        "n_steps": state.num_steps,
        "step_size": state.adapt_state.step_size,
    }


@pytree
class NUTS(Sampler):
    """NumPyro's No-U-Turn sampler, in coordinates whitened at the mode, with chains started apart.

    >>> engine = irjax.NUTS(draws=500, warmup=200, chains=2)
    >>> irjax.fit("inverse-rayleigh", [1.0, 2.0, 1.5], engine=engine).draws()["theta"].shape
    (2, 500)
    """

    draws: int = static(default=1000)
    warmup: int = static(default=500)
    chains: int = static(default=4)
    target_acceptance: float | None = static(default=None)  # 0.8, or 0.95 where the posterior may be far from normal
    _stands_in: bool = static(default=False, repr=False)
    name: ClassVar[str] = "nuts"

    def _sample(
        self, reparam: Reparameterisation, mode: Optimum, starts: Array, keys: Array, usable: Array
    ) -> SampledPosterior:
        from numpyro.infer.hmc import hmc  # slow to import, and needed by no other engine

        constant = reparam.for_search()
        # For a decorrelated law of two parameters, whitening at the mode is as good as any mass matrix from warm-up.
        hard = len(reparam.names) > 2 or not reparam.decorrelated or not reparam.model.has_tail_rule

        def potential(z_values: Array) -> Array:
            # A batch waits for its deepest tree, so a sample that has no posterior gets an easy one.
            return jnp.where(usable, -constant.log_density(mode.unwhiten(z_values)), jnp.sum(z_values**2) / 2)

        def chain(key: Array, start: Array) -> tuple[Array, dict[str, Array]]:
            initialise, transition = hmc(potential, algo="NUTS")
            state = initialise(
                start,
                self.warmup,
                adapt_mass_matrix=hard,
                dense_mass=hard,
                target_accept_prob=self.target_acceptance or (0.95 if hard else 0.8),
                max_tree_depth=_DEEPEST_TREE,
                rng_key=key,
            )

            def step(state: Any, _: None) -> tuple[Any, tuple[Array, dict[str, Array]]]:
                state = transition(state)
                return state, (state.z, _statistics(state))

            trace = jax.lax.scan(step, state, length=self.warmup + self.draws)[1]
            return jax.tree.map(lambda series: series[self.warmup :], trace)

        z_values, statistics = map_members(lambda member: chain(*member), (keys, starts))
        return SampledPosterior.at(reparam, mode.unwhiten(z_values), statistics=statistics)
