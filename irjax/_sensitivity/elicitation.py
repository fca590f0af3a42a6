"""From what an engineer believes to a prior."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from numpyro.distributions import LogNormal, Normal

from irjax._analysis.model_names import as_model, describe_prior
from irjax._analysis.question_names import as_target
from irjax._analysis.specification import takes_model
from irjax._errors import InputError, NoAnswerError, warn
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._numerics.bounds import POSITIVE_NUMBERS, REAL_NUMBERS, Bounds
from irjax._numerics.checks import Real, require
from irjax._numerics.gamma import log_gamma_quantile
from irjax._numerics.pytrees import pytree
from irjax._numerics.special import single_precision
from irjax._posterior.function_target import Function
from irjax._posterior.grid_cells import table_of_grid
from irjax._posterior.quantiles import softened, unsoftened
from irjax._posterior.targets import AtTime
from irjax._running.loops import map_members
from irjax._running.stages import stage
from irjax._sensitivity.optimise import Minimum, minimise

_STARTS = 3
_FARTHEST_LEVEL = 1e6  # in place of an infinite one
# Nodes on each axis, by the number of free parameters. The search would fit a grid's errors too, so a finer one checks.
_SEARCH_NODES, _CHECK_NODES = {1: 128, 2: 36}, {1: 1024, 2: 160}
_SEARCHES, _NEAR_MISS = 3, 0.1  # after a miss within this share of the width, aim off by as much and search again
_USABLE_MISS = 0.25  # of the width. People do not know the ends of their own beliefs much better than that


@pytree
class Statement:
    """The belief that a target lies between `lower` and `upper` with probability `level`, and equally likely
    on either side otherwise."""

    target: Any
    lower: float
    upper: float
    level: float = 0.9


@dataclass(frozen=True)
class Elicited:
    """A `prior` for `irjax.fit`, the same as `text` for the command line, and the interval that it gives back
    for each statement. Unless it `meets_beliefs`, it is the nearest prior that was found."""

    prior: dict[str, Any]
    text: list[str]
    intervals: list[tuple[float, float]]
    converged: bool
    meets_beliefs: bool = True


def _law(model: Model, centres: Array, log_spreads: Array, z_values: Sequence[Array]) -> Law:
    """The law at these normal scores of each parameter's prior."""
    points = {}
    for name, centre, log_spread, z_value in zip(model.free, centres, log_spreads, z_values, strict=True):
        kernel = model.kernel(name)
        if kernel is None:
            points[name] = centre + jnp.exp(log_spread) * z_value
        else:
            points[name] = (
                centre + (log_gamma_quantile(jnp.exp(-2 * log_spread), z_value) + 2 * log_spread) / kernel._power
            )
    return model.law.at_linked(points)


def _prior(model: Model, name: str, centre: float, log_spread: float) -> Any:
    kernel, shape = model.kernel(name), float(np.exp(-2 * log_spread))
    if kernel is None:
        return (LogNormal if model.law.parameters[name].is_positive else Normal)(centre, float(np.exp(log_spread)))
    return type(kernel)(shape, float(shape * np.exp(-kernel._to_log_rate(centre))))


def _tamed(bounds: Bounds, level: Array) -> Array:
    """A reliability's logit is doubly exponential in the parameters, which no grid could follow."""
    level = jnp.clip(level, -_FARTHEST_LEVEL, _FARTHEST_LEVEL)
    return level if bounds.upper is None else softened(level)


def _levels(model: Model, statements: list[Statement], law: Law) -> list[Array]:
    """Each statement's target, on a scale with no bounds."""
    return [_tamed(s.target._range(model), s.target._unbounded(law, None)[0]) for s in statements]


def _ends(model: Model, statements: list[Statement], nodes: dict[int, int], point: Array) -> Array:
    """Each statement's interval under the prior at `point`, on the scale of `_levels`."""
    line = jnp.linspace(-6.5, 6.5, nodes[len(model.free)])
    z_values = [line[None]] if len(model.free) == 1 else [line[None], line[:, None]]
    log_weight = -sum(z_value**2 for z_value in z_values) / 2
    log_weight -= jax.nn.logsumexp(log_weight)
    law = _law(model, point[: len(z_values)], point[len(z_values) :], z_values)
    levels = [jnp.broadcast_to(level, log_weight.shape) for level in _levels(model, statements, law)]
    tails = ndtri((1 - jnp.array([statement.level for statement in statements])) / 2)
    return jax.vmap(lambda level, tail: table_of_grid(log_weight, level).at(jnp.array([tail, -tail]))[0])(
        jnp.stack(levels), tails
    )


@stage
def _search(model: Model, statements: list[Statement], guesses: Real, aim_off: Real) -> tuple[Minimum, Array, Array]:
    """The best minimum, its intervals, and how far each end misses as a share of the width."""
    ranges = [statement.target._range(model) for statement in statements]
    wanted = jnp.stack(
        [_tamed(r, r.unconstrain(jnp.array([s.lower, s.upper]))) for r, s in zip(ranges, statements, strict=True)]
    )
    widths = jnp.diff(wanted)

    def misfit(ends: Array) -> Array:
        # Far from the answer a target can be doubly exponential in the parameters, which this tames.
        return jnp.sum(jnp.arcsinh((ends - wanted) / widths + aim_off) ** 2)

    def misfit_of_centres(centres: Array) -> Array:
        law = model.law.at_linked(dict(zip(model.free, centres, strict=True)))
        return misfit(jnp.stack(_levels(model, statements, law))[:, None])

    located = map_members(lambda guess: minimise(misfit_of_centres, guess), guesses)
    centres = located.point[jnp.argmin(located.value)]
    starts = jax.vmap(lambda log_spread: jnp.append(centres, jnp.full_like(centres, log_spread)))(
        jnp.linspace(-3.5, -1, _STARTS)
    )
    found = map_members(
        lambda start: minimise(lambda point: misfit(_ends(model, statements, _SEARCH_NODES, point)), start), starts
    )
    best = jax.tree.map(lambda column: column[jnp.argmin(found.rank)], found)
    ends = _ends(model, statements, _CHECK_NODES, best.point)
    intervals = [
        r.constrain(pair if r.upper is None else unsoftened(pair)) for r, pair in zip(ranges, ends, strict=True)
    ]
    return best, jnp.stack(intervals), (ends - wanted) / widths


def _checked(statement: Statement, model: Model) -> Statement:
    target = as_target(statement.target, model)
    bounds = target._range(model)
    floor, ceiling = -np.inf if bounds.lower is None else bounds.lower, np.inf if bounds.upper is None else bounds.upper
    ordered = floor < statement.lower < statement.upper < ceiling
    require(
        [
            *target._requirements(),
            (ordered, f"A belief about {statement.target} needs {floor:g} < lower < upper < {ceiling:g}."),
            (0.01 <= statement.level <= 0.9999, "The level of a belief must lie between 0.01 and 0.9999, such as 0.9."),
        ]
    )
    return Statement(target, float(statement.lower), float(statement.upper), float(statement.level))


@takes_model
def elicit(
    family: Any, statements: Statement | Sequence[Statement], *, fix: Mapping[str, Any] | None = None
) -> Elicited:
    """The prior whose equal-tailed intervals match the statements, of which each free parameter needs one.

    It is the family's conjugate prior, of the gamma kind, or else lognormal and normal. If no such prior
    meets the statements, the nearest comes with a warning. If that misses an end by more than a quarter of its
    interval's width, this raises `NoAnswerError`, whose message gives it.

    >>> belief = irjax.sensitivity.Statement("reliability:500", 0.80, 0.95, level=0.9)
    >>> [round(end, 4) for end in irjax.sensitivity.elicit("rayleigh", belief).intervals[0]]
    [0.8, 0.95]
    """
    model, given = as_model(family, fix), [statements] if isinstance(statements, Statement) else list(statements)
    for name in model.free:
        if model.law.parameters[name] not in (POSITIVE_NUMBERS, REAL_NUMBERS):
            raise InputError(f"Elicitation covers positive and real parameters. Fix {name}.")
    if len(model.free) > 2 or len(given) < len(model.free):
        raise InputError(
            f"Give one belief for each free parameter ({', '.join(model.free)}), of which there may be two. With "
            "fewer, the prior would assert things that you did not say. Add a belief, or fix a parameter."
        )
    checked = [_checked(statement, model) for statement in given]
    sizes = [
        s.target.time if isinstance(s.target, AtTime) else abs(s.upper) or 1.0
        for s in checked
        if not isinstance(s.target, Function)
    ]
    log_time = max(np.log(np.asarray([*sizes, 1.0])), key=abs)
    guesses = np.array(list(itertools.product([0.0, log_time, 2 * log_time, -log_time], repeat=len(model.free))))
    aim_off, tolerance = np.zeros((len(checked), 2)), 1e-2 if single_precision() else 1e-3
    attempts = []
    for _ in range(_SEARCHES):
        found, intervals, misses = jax.device_get(_search(model, checked, guesses, aim_off))
        attempts.append((np.nan_to_num(np.abs(misses), nan=np.inf).max(), found, intervals))
        if not tolerance <= attempts[-1][0] < _NEAR_MISS:
            break
        aim_off = aim_off + misses
    miss, found, intervals = min(attempts, key=lambda attempt: attempt[0])
    if miss == np.inf:
        raise NoAnswerError("No prior of this family was found to meet these beliefs. Widen or change a belief.")
    centres, log_spreads = np.split(found.point.astype(float), 2)
    prior = {
        name: _prior(model, name, float(c), float(s))
        for name, c, s in zip(model.free, centres, log_spreads, strict=True)
    }
    ends = [(float(low), float(high)) for low, high in intervals]
    text = describe_prior(as_model(family, fix, prior)).split()
    if miss >= tolerance:
        given_back = "; ".join(
            f"{s.target} from {low:.4g} to {high:.4g}" for s, (low, high) in zip(given, ends, strict=True)
        )
        nearest = f"The nearest, {' '.join(text)}, gives {given_back}."
        if miss > _USABLE_MISS:
            raise NoAnswerError(
                f"No prior of this family was found to meet these beliefs. {nearest} Widen or change a belief."
            )
        warn(f"No prior of this family meets these beliefs exactly. {nearest}")
    return Elicited(prior, text, ends, bool(found.converged), bool(miss < tolerance))
