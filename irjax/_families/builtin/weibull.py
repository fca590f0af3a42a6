"""The Weibull law."""

from irjax._laws.power_hazard import PowerHazard
from irjax._numerics.bounds import POSITIVE_NUMBERS
from irjax._numerics.pytrees import pytree


@pytree
class Weibull(PowerHazard):
    """The Weibull law: H(t) = (t / scale)^shape.

    >>> round(float(irjax.Weibull(scale=2.0, shape=3.0).log_survival(4.0)), 6)
    -8.0
    """

    name = "weibull"
    parameters = {"scale": POSITIVE_NUMBERS, "shape": POSITIVE_NUMBERS}
    location, spread = "scale", "shape"


LAW = Weibull()
TITLE = "Weibull"
