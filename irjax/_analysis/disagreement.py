"""Whether earlier data contradict the new ones in the parameters that they are taken to share."""

from dataclasses import replace

import jax
import numpy as np
from scipy.special import chdtrc

from irjax._classical.maximum_likelihood import maximise_likelihood
from irjax._data.joining import EARLIER, without_column
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._regression.borrowing import Borrowing
from irjax._running.stages import stage

_DISAGREE = 0.01  # the p-value below which the two are said to disagree


@stage
def _log_likelihood(law: Law, data: Lifetimes) -> jax.Array:
    return log_likelihood(law, data)


def _greatest(law: Law, data: Lifetimes) -> float:
    """Of the log-likelihood, or NaN. With no failure, it approaches 0 as lives lengthen."""
    if not np.sum(data._failures):
        return 0.0
    found = jax.device_get(maximise_likelihood(Model(law, {}), data))
    return float(found.log_likelihood) if found.status == Status.OK else np.nan


def shared_parameters(model: Model) -> list[str]:
    """The free ones that both designs have."""
    law = model.law
    return [name for name in law.inner.free if name not in law.own] if isinstance(law, Borrowing) else list(law.free)


def agreement_p_value(model: Model, joined: Lifetimes, new_rows: int) -> float:
    """Of a likelihood-ratio test against a separate law for each design. It is NaN if the data allow no test.

    The ratio is shrunk by (r - p + 1) / r, for r failures and p parameters in the smaller sample, since p parameters
    fit a few failures too closely. If the new data are too few for a law of their own, only their scale is tested.
    """
    law = model.law.inner if isinstance(model.law, Borrowing) else model.law
    shared = shared_parameters(model)
    is_new = np.arange(len(joined.lower)) < new_rows
    new, old = (without_column(joined, EARLIER)._at_rows(np.flatnonzero(rows)) for rows in (is_new, ~is_new))
    together = jax.device_get(maximise_likelihood(replace(model, priors={}), joined))
    if together.status != Status.OK or not shared:
        return np.nan
    fewest, size = float(min(np.sum(new._failures), np.sum(old._failures))), len(law.free)
    if fewest >= size and np.isfinite(apart := _greatest(law, new) + _greatest(law, old)):
        gain = apart - float(together.log_likelihood)
        return float(chdtrc(len(shared), 2 * max(gain, 0.0) * (fewest - size + 1) / fewest))
    scale = next(iter(law.parameters))
    if scale not in shared:
        return np.nan
    fitted = together.law.inner if isinstance(together.law, Borrowing) else together.law
    with_free_scale = law.at({name: float(fitted[name]) for name in law.free if name != scale})
    gain = sum(_greatest(with_free_scale, own) - float(_log_likelihood(fitted, padded(own))) for own in (new, old))
    return float(chdtrc(1, 2 * np.maximum(gain, 0.0)))


def about_disagreement(model: Model, p_value: float, borrowed: tuple[str, ...] | None) -> list[str]:
    if not p_value < _DISAGREE:
        return []
    shapes = [name for name in model.law.in_use.free[1:] if borrowed is None]
    remedy = f"Borrow only {','.join(shapes)}, or leave" if shapes else "Leave"
    about = "" if borrowed is None else f" about {' and '.join(borrowed)}"
    return [
        f"The earlier data and the new data disagree{about} (p = {p_value:.1g}), so these answers may suit neither "
        f"design. {remedy} the earlier data out."
    ]
