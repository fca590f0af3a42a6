"""The settings of the four engines."""

from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar, TypeAlias

from irjax._numerics.pytrees import Real, pytree, static


@pytree
class Conjugate:
    """The exact gamma posterior, for the inverse Rayleigh and for the Rayleigh with a known location.

    >>> irjax.fit("inverse-rayleigh", [1.0, 2.0]).engine
    'conjugate'
    """

    name: ClassVar[str] = "conjugate"


@pytree
class Quadrature:
    """The trapezoid rule under a sinh map, for one or two free parameters.

    `nodes` is the number on each axis, or (outer, inner); None suits it to the data. With `follow`, each
    row of the grid and each expectation finds its own mode, which is slower and handles bent or tilted
    integrands. A result whose estimated relative error exceeds `tolerance` is refused; None means 1e-4,
    or 1e-3 in float32. In float64, interval ends are allowed ten times that, relative to the width.

    >>> irjax.fit("frechet", [1.0, 2.0, 4.0], engine=irjax.Quadrature(nodes=200)).engine
    'quadrature'
    """

    nodes: int | tuple[int, ...] | None = static(default=None)
    follow: bool = static(default=False)
    tolerance: Real | None = None
    name: ClassVar[str] = "quadrature"


@pytree
class NUTS:
    """NumPyro's No-U-Turn sampler, in coordinates whitened at the mode, with chains started apart.

    >>> engine = irjax.NUTS(draws=500, warmup=200, chains=2)
    >>> irjax.fit("inverse-rayleigh", [1.0, 2.0, 1.5], engine=engine).draws()["theta"].shape
    (2, 500)
    """

    draws: int = static(default=1000)
    warmup: int = static(default=500)
    chains: int = static(default=4)
    target_acceptance: float | None = static(default=None)  # 0.8, or 0.95 from three parameters up
    name: ClassVar[str] = "nuts"


@pytree
class Metropolis:
    """Random-walk Metropolis, which by default adapts its step during warm-up.

    With a `step` it walks in the parameters themselves with that fixed normal step, from `start` if one is
    given. Hassan et al. start at theta = 0.3, beta = 0.5.

    >>> paper = irjax.Metropolis(step=0.3, start={"theta": 0.3, "beta": 0.5})
    >>> irjax.fit("ptir", [0.8, 1.0, 1.3, 2.0], fix={"lam": 0.7}, engine=paper).engine
    'rwmh'
    """

    draws: int = static(default=5000)
    warmup: int = static(default=1000)
    chains: int = static(default=4)
    step: Real | None = None
    start: Mapping[str, Real] = field(default_factory=dict)
    name: ClassVar[str] = "rwmh"


Sampler: TypeAlias = NUTS | Metropolis
Engine: TypeAlias = Conjugate | Quadrature | NUTS | Metropolis
ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in (Conjugate, Quadrature, NUTS, Metropolis)}
