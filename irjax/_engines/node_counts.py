"""How many nodes a grid gets on each axis."""

from irjax._engines.engine import Resolution
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.bounds import REAL_NUMBERS
from irjax._numerics.checks import is_known

ENOUGH_FAILURES = 10  # from which a posterior is nearly normal
# These nodes then keep 99% of a separable law's estimates within 1e-5, and with twice the failures the fewer do.
# XLA vectorises the inner axis from 16 nodes up, which makes 16 cheaper than 12.
_LEAN_RULE, _LEANEST_RULE = (22, 16), (14, 16)
_STANDARD_RULE = (48, 40)
_REACHING_RULE = (72, 48)  # for nodes that may have to cross a plateau
_VAGUE_RULE = (160, 96)  # and for one that is hundreds of times as long as the peak is wide
_UNEVEN_RULE = (192, 40)  # for two modes, or a threshold, across which the error falls only as the spacing cubed
# For data of up to this many rows. A long sample has a nearly normal posterior, and needs fewer nodes.
_FINE_RULES = ((2_048, (128, 96)), (float("inf"), (64, 64)))
_RULES_FOR_ONE_PARAMETER = (96, 96, 256, 4096)  # by resolution
_VAGUE_SHAPE = 0.5  # below this, a gamma prior spreads a level likelihood over dozens of powers of ten


def _is_vague(model: Model) -> bool:
    kernels = [kernel for prior in model.priors.values() if (kernel := prior._kernel())]
    return model.rests_on_prior and any(is_known(kernel.shape < _VAGUE_SHAPE) for kernel in kernels)


def node_counts(resolution: Resolution, reparam: Reparameterisation) -> tuple[int, ...]:
    model, data = reparam.model, reparam.data
    if len(model.free) == 1:
        return (_RULES_FOR_ONE_PARAMETER[resolution],)
    rows = data.lower.shape[-1]
    if resolution < Resolution.DENSE and rows <= _FINE_RULES[0][0] and _is_vague(model):
        return _VAGUE_RULE
    if resolution >= Resolution.FINE:
        outer, inner = next(nodes for most_rows, nodes in _FINE_RULES if rows <= most_rows)
        return (outer, inner) if resolution == Resolution.FINE else (4 * outer, 2 * inner)
    if model.law.threshold in model.free or model.bounded:
        return _UNEVEN_RULE
    # Only in a complete sample is the number of failures known before compiling.
    lean = resolution == Resolution.LEAN and data._is_complete and reparam.has_straight_ridge
    standard = _REACHING_RULE if model.rests_on_prior else _STANDARD_RULE
    if not (lean and _is_nearly_normal(reparam, rows)):
        return standard
    return _LEANEST_RULE if rows >= 2 * ENOUGH_FAILURES else _LEAN_RULE


def _is_nearly_normal(reparam: Reparameterisation, failures: int) -> bool:
    """Whether enough failures have made a posterior so, and no prior has cut or bent it."""
    model, ranges = reparam.model, reparam.model.law.parameters
    open_ended = all(reparam.in_logs(name) or ranges[name] == REAL_NUMBERS for name in model.free)
    return failures >= ENOUGH_FAILURES and open_ended and all(map(model.kernel, model.priors))
