"""The inverse Rayleigh law."""

from irjax._families.builtin.ptir import PTIR
from irjax._laws.law import Law
from irjax._numerics.pytrees import pytree


@pytree
class InverseRayleigh(PTIR):
    """The inverse Rayleigh law: F = exp(-theta / x²). It has a mean but no variance.

    >>> round(float(irjax.InverseRayleigh(theta=1.0).mean) ** 2, 5)
    3.14159
    """

    name = "inverse-rayleigh"
    parameters = {"theta": PTIR.parameters["theta"]}
    constants = {"beta": 1.0, "lam": 0.0}
    default_values = {}
    conjugate = True

    @property
    def general(self) -> Law:
        return LAW

    @property
    def class_name(self) -> str:
        return "InverseRayleigh"


LAW = InverseRayleigh()
TITLE = "inverse Rayleigh"
