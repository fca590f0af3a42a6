"""The transmuted inverse Rayleigh law."""

from irjax._families.builtin.ptir import PTIR
from irjax._numerics.pytrees import pytree


@pytree
class TIR(PTIR):
    name = "tir"
    parameters = {name: PTIR.parameters[name] for name in ("theta", "lam")}
    constants = {"beta": 1.0}


LAW = TIR()
TITLE = "transmuted inverse Rayleigh"
