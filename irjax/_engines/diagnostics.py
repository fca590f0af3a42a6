"""Whether chains, or importance weights, can be trusted."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from irjax._numerics.normal import normal_score
from irjax._numerics.pytrees import pytree
from irjax._numerics.weights import effective_number, tail_index
from irjax._posterior.nodes import Weighted

_R_HAT_LIMIT = 1.05
_FEWEST_EFFECTIVE_DRAWS = 200
_TAILS = (0.025, 0.975)  # at which weights are judged


@pytree
class Diagnostics:
    """Split R-hat and effective sample size by parameter (of its log, if it is positive), and for the
    whole run the divergent transitions after warm-up and the mean acceptance probability."""

    r_hat: dict[str, Array]
    effective_size: dict[str, Array]
    divergences: Array
    acceptance: Array

    def _warnings(self, has_own_engine: bool = True) -> list[str]:
        """Reasons, in plain words, not to trust the run."""
        warnings, other_engine = [], " If it has two modes, use the engine importance." if has_own_engine else ""
        for name in self.r_hat:
            if not self.r_hat[name] < _R_HAT_LIMIT:
                warnings.append(
                    f"The chains disagree about {name} (R-hat {self.r_hat[name]:.2f}), so do not trust these "
                    f"results. Run more draws, or fix a parameter.{other_engine}"
                )
            elif self.effective_size[name] < _FEWEST_EFFECTIVE_DRAWS:
                warnings.append(
                    f"The draws of {name} are worth only {self.effective_size[name]:.0f} independent ones, so "
                    "intervals are rough. Run more draws."
                )
        if self.divergences:
            warnings.append(
                f"{self.divergences} transitions diverged, so part of the posterior may have been missed. "
                "Fix a parameter, or use a more informative prior."
            )
        return warnings


@pytree
class WeightDiagnostics:
    """Of the engine importance: its nodes, how many equal weights they are worth, the Pareto index of the weights'
    tail, and the peaks that were found. `probability_error` is the standard error of the probabilities at the ends
    of a 95% interval, for the parameter that has the largest."""

    nodes: Array
    effective_nodes: Array
    tail_index: Array
    peaks: Array
    probability_error: Array
    _wanted_error: ClassVar[float] = 1e-3  # in those probabilities

    @classmethod
    def _of(cls, nodes: Weighted, parameters: Array, peaks: Array) -> Self:
        weights = jax.nn.softmax(nodes.log_weight, axis=1)

        def error(values: Array) -> Array:
            ends = nodes.quantile_table(values).at(normal_score(jnp.array(_TAILS)))[0]
            below = jnp.sum(jnp.where(values < ends[:, None, None], weights, 0.0), axis=-1)
            return jnp.sqrt(jnp.mean(jnp.var(below, axis=1, ddof=1)) / len(weights))

        log_weight, errors = nodes.log_weight, jax.lax.map(error, parameters)
        return cls(
            jnp.array(log_weight.size), effective_number(log_weight), tail_index(log_weight), peaks, jnp.max(errors)
        )

    @property
    def _is_rough(self) -> Array:
        return ~(self.probability_error <= self._wanted_error)

    def _warnings(self) -> list[str]:
        warning = (
            f"The probabilities at the ends of intervals have an error of about {self.probability_error:.2g}, which "
            "is more than usual. Use more nodes or a more informative prior, or fix a parameter."
        )
        return [warning] if self._is_rough else []


@pytree
class PooledWeightDiagnostics(WeightDiagnostics):
    """Each node of a pooled fit is costly, so it is held only to the error of 4,000 independent draws."""

    _wanted_error: ClassVar[float] = 2.5e-3


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return jnp.concatenate([chains[:, :half], chains[:, -half:]])


def _variances(halves: Array) -> tuple[Array, Array]:
    """The variance within chains, and the pooled estimate that adds the variance between them."""
    within = jnp.mean(jnp.var(halves, axis=1, ddof=1))
    return within, within * (1 - 1 / halves.shape[1]) + jnp.var(jnp.mean(halves, axis=1), ddof=1)


def split_r_hat(chains: Array) -> Array:
    within, pooled = _variances(_halves(chains))
    return jnp.sqrt(pooled / within)


def effective_size(chains: Array) -> Array:
    """Geyer's initial monotone sequence estimate, over split chains."""
    halves = _halves(chains)
    length = halves.shape[1]
    spectrum = jnp.fft.rfft(halves - jnp.mean(halves, axis=1, keepdims=True), 2 * length)
    autocovariance = jnp.mean(jnp.fft.irfft(jnp.abs(spectrum) ** 2)[:, :length], axis=0) / length
    within, pooled = _variances(halves)
    correlation = (1 - (within - autocovariance) / pooled).at[0].set(1.0)
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * jnp.sum(jnp.maximum(jax.lax.cummin(pairs), 0.0)) - 1
    return halves.size / jnp.maximum(time, 1 / jnp.log10(halves.size))


def chains_agree(series: dict[str, Array]) -> Array:
    return jnp.all(jnp.array([split_r_hat(chains) for chains in series.values()]) < _R_HAT_LIMIT)


def diagnose(series: dict[str, Array], divergences: Array, acceptance: Array) -> Diagnostics:
    return Diagnostics(jax.tree.map(split_r_hat, series), jax.tree.map(effective_size, series), divergences, acceptance)
