"""The exponential law."""

from irjax._laws.power_hazard import PowerHazard
from irjax._numerics.bounds import POSITIVE_NUMBERS
from irjax._numerics.pytrees import pytree
from irjax._priors.kernels import InverseGamma


@pytree
class Exponential(PowerHazard):
    """The exponential law, with a constant hazard: H(t) = t / scale.

    >>> round(float(irjax.Exponential(scale=2.0).hazard(7.0)), 6)
    0.5
    """

    name = "exponential"
    parameters = {"scale": POSITIVE_NUMBERS}
    location = "scale"
    conjugate_priors = {"scale": InverseGamma}
    conjugate = True


LAW = Exponential()
TITLE = "exponential"
