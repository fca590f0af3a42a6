"""The Fréchet, or inverse Weibull, law."""

from irjax._families.builtin.ptir import PTIR
from irjax._numerics.pytrees import pytree


@pytree
class Frechet(PTIR):
    name = "frechet"
    parameters = {name: PTIR.parameters[name] for name in ("theta", "beta")}
    constants = {"lam": 0.0}


LAW = Frechet()
TITLE = "Fréchet"
