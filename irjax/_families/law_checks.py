"""Whether a user's formula is a lifetime law at all, judged from its CDF at some times and parameters."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from irjax._errors import InputError, warn
from irjax._numerics.tail_integrals import log_total_mass
from irjax._running.effort import compiler_options

_COORDINATES = (0.3, 1.0, -0.9)  # logs or logits. None is 0, at which a formula may have a removable singularity
_MOST_CROSSED = 4  # parameters whose values are tried in every combination
TIMES = np.exp(np.sinh(np.linspace(-1, 1, 241) * np.arcsinh(69.0)))  # from 1e-30 to 1e30, and dense around 1
_ROUNDING = 1e-4
_SOON_AFTER = 1.5  # times a threshold, by when some units have failed


class Trial(NamedTuple):
    values: dict[str, np.ndarray]  # a column for each parameter
    cdf: np.ndarray  # a row for each set of values, and a column for each time
    masses: np.ndarray | None = None  # for a law that is given by its density: its integral, for each row


@lru_cache(maxsize=64)
def trial(definition: Any, digest: str) -> Trial:
    """The digest tells one state of the formula from another. Whatever the formula raises passes through."""
    ranges, formula = definition.parameters, definition.function
    crossed = itertools.product(_COORDINATES, repeat=min(len(ranges), _MOST_CROSSED))
    columns = np.array([np.resize(row, len(ranges)) for row in crossed]).T

    def evaluate(times: Any, columns: Any) -> Any:
        values = {name: limits.bounds.constrain(x) for (name, limits), x in zip(ranges.items(), columns, strict=True)}
        # The derivative is not used here, but a formula that has none should fail now.
        tail, _ = jax.jvp(lambda t: formula(t, **{name: x[:, None] for name, x in values.items()}), (times,), (times,))
        cdf = -jnp.expm1(-tail) if definition.is_cumulative_hazard else jnp.exp(tail)
        masses = definition.log_density and _masses(definition.log_density, values, jnp.log(times))
        return values, jnp.broadcast_to(cdf, (columns.shape[1], len(times))), masses

    with jax.core.eval_context():
        return Trial(*jax.device_get(jax.jit(evaluate, compiler_options=compiler_options())(TIMES, columns)))


def _masses(log_density: Callable[..., Any], values: dict[str, Any], log_times: Any) -> Any:
    def of_log_time(log_time: Any) -> Any:
        return log_density(jnp.exp(log_time), **values) + log_time

    scanned = jnp.nan_to_num(of_log_time(log_times[:, None]), nan=-jnp.inf, posinf=-jnp.inf)
    return jnp.exp(log_total_mass(of_log_time, log_times[jnp.argmax(scanned, axis=0)]))


@lru_cache(maxsize=64)
def check_derivatives(definition: Any, digest: str, free: tuple[str, ...]) -> None:
    """Raise if the formula can be evaluated, but JAX has no second derivative of its density in some parameter."""
    formula = definition.log_density or definition.function

    def of_all(time: Any, moved: dict[str, Any]) -> Any:
        return formula(time, **{name: moved.get(name, np.ones(())) for name in definition.parameters})

    def fault_in(function: Callable[..., Any], names: tuple[str, ...]) -> Exception | None:
        try:
            jax.eval_shape(function, np.ones(()), dict.fromkeys(names, np.ones(())))
        except Exception as error:
            return error
        return None

    curvature = jax.jacfwd(jax.jacfwd(jax.jacfwd(of_all), 1), 1)
    if not free or (fault := fault_in(curvature, free)) is None or fault_in(lambda *given: of_all(*given), free):
        return
    names = " and ".join([name for name in free if fault_in(curvature, (name,))] or free)
    remedy = (
        "Write it with functions that have derivatives, such as gammaln and betaln"
        if definition.log_density
        else "For an incomplete beta or gamma function, give the law by its density instead, as log_density="
    )
    raise InputError(
        f"JAX cannot differentiate the formula of the law {definition.name!r} twice in {names}, as a fit must "
        f"({str(fault).partition(chr(10))[0].removesuffix('.')}). {remedy}, or fix {names}."
    )


def _fault(cdf: np.ndarray) -> str | None:
    cdf = cdf[~np.isnan(cdf)]
    if len(cdf) < len(TIMES) / 20:
        return "is not a number"
    if cdf[0] > 0.5 and cdf[-1] < cdf[0] - 0.4:
        return "is not monotone: it falls with time, as a survival function does"
    # Once it has reached 1, a formula may overflow and do no harm.
    cdf = cdf[: np.argmax(np.append(np.abs(cdf - 1) < _ROUNDING**2, True)) + 1]
    if cdf.min() < -_ROUNDING or cdf.max() > 1 + _ROUNDING:
        return "does not stay between 0 and 1"
    if np.any(cdf < np.maximum.accumulate(cdf) - _ROUNDING):
        return "is not monotone"
    # A tail that is still moving may get there in the end.
    if cdf[0] > 10 * _ROUNDING and cdf[min(10, len(cdf) - 1)] - cdf[0] < _ROUNDING:
        return "does not start from 0"
    return "never rises from 0" if cdf[-1] == 0 else None


def stops_short(found: Trial) -> bool:
    """Whether, at some of the parameters, the CDF levels off below 1."""
    rows = [cdf[~np.isnan(cdf)] for cdf in found.cdf]
    return any(len(cdf) and 0 < cdf.max() < 1 - 10 * _ROUNDING and cdf[-1] - cdf[-10:][0] < _ROUNDING for cdf in rows)


def threshold_in(found: Trial) -> str | None:
    """The parameter that is the time at which the CDF starts to rise, if one is. Before, it may be undefined."""
    for name, starts in found.values.items():
        rows = [(start, cdf) for start, cdf in zip(starts, np.nan_to_num(found.cdf), strict=True) if start > 0]
        if rows and all(not cdf[start > TIMES].any() and cdf[_SOON_AFTER * start > TIMES].any() for start, cdf in rows):
            return name
    return None


def _described(found: Trial, row: int) -> str:
    return ", ".join(f"{name} = {column[row]:.3g}" for name, column in found.values.items())


def _faults(found: Trial) -> Iterator[tuple[str, str]]:
    threshold = threshold_in(found)
    for index, row in enumerate(found.cdf):
        if (fault := _fault(row)) and (threshold is None or found.values[threshold][index] > 0):
            yield fault, _described(found, index)


def _check_masses(definition: Any, found: Trial, masses: np.ndarray) -> None:
    wrong = np.flatnonzero(~(np.abs(masses - 1) < _ROUNDING))
    if not len(wrong):
        return
    mass, at = masses[wrong[0]], _described(found, wrong[0])
    if np.isnan(mass):
        message = (
            f"The density of the law {definition.name!r} cannot be integrated, as at {at}. It must be smooth at all "
            "positive times, with no threshold, end or distant second mode. Give such a law by its log_cdf."
        )
    else:
        message = (
            f"The density of the law {definition.name!r} integrates to {mass:.6g} and not to 1, as at {at}. Its "
            "log_density must include the normalising constant."
        )
    if len(wrong) == len(masses):
        raise InputError(message)
    warn(f"{message} Or narrow the parameters' ranges to where it is a law.")


def check_law(definition: Any, found: Trial) -> None:
    """Raise if the law is unsound at every set of parameters, and warn if at some."""
    if found.masses is not None:
        return _check_masses(definition, found, found.masses)
    faults = list(_faults(found))
    if not faults:
        return
    commonest = Counter(fault for fault, _ in faults).most_common(1)[0][0]
    message = f"The CDF of the law {definition.name!r} {commonest}, as at {dict(reversed(faults))[commonest]}."
    given = "cumulative_hazard must be -log(1 - F)" if definition.is_cumulative_hazard else "log_cdf must be log F"
    if len(faults) < len(found.cdf):
        warn(f"{message} Narrow the parameters' ranges to where it is a law.")
    else:
        raise InputError(f"{message} Its {given}, for an F that rises from 0 to 1 at most.")
