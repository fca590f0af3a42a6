"""Whether a user's formula is a lifetime law at all, judged from its CDF at some times and parameters."""

import itertools
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from irjax._errors import InputError, warn
from irjax._running.effort import compiler_options

_COORDINATES = (0.3, 1.0, -0.9)  # logs or logits. None is 0, at which a formula may have a removable singularity
_MOST_CROSSED = 4  # parameters whose values are tried in every combination
TIMES = np.exp(np.sinh(np.linspace(-1, 1, 241) * np.arcsinh(69.0)))  # from 1e-30 to 1e30, and dense around 1
_ROUNDING = 1e-4
_SOON_AFTER = 1.5  # times a threshold, by when some units have failed


class Trial(NamedTuple):
    values: dict[str, np.ndarray]  # a column for each parameter
    cdf: np.ndarray  # a row for each set of values, and a column for each time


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
        return values, jnp.broadcast_to(cdf, (columns.shape[1], len(times)))

    with jax.core.eval_context():
        return Trial(*jax.device_get(jax.jit(evaluate, compiler_options=compiler_options())(TIMES, columns)))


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


def _faults(found: Trial) -> Iterator[tuple[str, str]]:
    threshold = threshold_in(found)
    for index, row in enumerate(found.cdf):
        if (fault := _fault(row)) and (threshold is None or found.values[threshold][index] > 0):
            yield fault, ", ".join(f"{name} = {column[index]:.3g}" for name, column in found.values.items())


def check_law(definition: Any, found: Trial) -> None:
    """Raise if the CDF is unsound at every set of parameters, and warn if at some."""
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
