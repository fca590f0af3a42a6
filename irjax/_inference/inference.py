"""Choosing an engine and running it."""

from dataclasses import replace
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError, unknown
from irjax._families.ptir import Transmuted
from irjax._inference.chart import Chart
from irjax._inference.conjugate import GammaPosterior, is_conjugate, update
from irjax._inference.diagnostics import trustworthy
from irjax._inference.draws import Draws
from irjax._inference.engines import ENGINES, NUTS, Conjugate, Engine, Metropolis, Quadrature
from irjax._inference.grid import Grid, build_grid
from irjax._inference.likelihood import joint_requirements
from irjax._inference.metropolis import sample_metropolis
from irjax._inference.model import Model
from irjax._inference.nuts import sample_nuts
from irjax._inference.probes import probe
from irjax._inference.status import Status, first_fault
from irjax._inference.tails import analytic_tails
from irjax._numerics.compiling import one_off_jit
from irjax._numerics.pytrees import Real, all_hold, require
from irjax._numerics.special import single_precision

Cloud: TypeAlias = GammaPosterior | Grid | Draws

# From this many failures on, these nodes keep 99% of PTIR estimates within 1e-5. XLA vectorises the inner
# axis from 16 nodes up, which makes 16 cheaper than 12.
_LEAN_RULES = ((20, (14, 16)), (10, (22, 16)), (0, (64, 48)))


def choose_engine(engine: str | Engine, model: Model, kinds: tuple[str, ...]) -> Engine:
    """The engine asked for, if it applies; for "auto", the most exact one that does."""
    if isinstance(engine, str) and engine == "auto":
        return Conjugate() if is_conjugate(model, kinds) else Quadrature() if len(model.free) <= 2 else NUTS()
    if not isinstance(engine, tuple(ENGINES.values())):
        if engine not in list(ENGINES):
            raise unknown("engine", engine, ["auto", *ENGINES])
        engine = ENGINES[str(engine)]()
    assert not isinstance(engine, str)
    if isinstance(engine, Conjugate) and not is_conjugate(model, kinds):
        raise InputError(
            "The conjugate engine needs an inverse Rayleigh with exact or left-censored times and a gamma prior, "
            "or a Rayleigh with a known location, exact or right-censored times and a root-inverse-gamma prior. "
            "Use the engine auto."
        )
    if isinstance(engine, Quadrature):
        if len(model.free) > 2:
            raise InputError(
                f"Quadrature handles one or two free parameters, but {', '.join(model.free)} are free. "
                "Fix one, or use the engine nuts."
            )
        if engine.nodes is not None and min(node_counts(engine, model)) < 8:
            raise InputError("Quadrature needs at least 8 nodes on each axis.")
    if isinstance(engine, NUTS | Metropolis) and (engine.draws < 20 or engine.chains < 1 or engine.warmup < 0):
        raise InputError("A sampler needs at least 20 draws and one chain, and a warm-up of zero or more.")
    if isinstance(engine, Metropolis):
        for name in set(engine.start) - set(model.free):
            raise unknown("free parameter to start from", name, model.free)
        if engine.step is None and engine.start:
            raise InputError("A start for the random walk goes with a fixed step: give both.")
        require([(engine.step is None or engine.step > 0, "The random walk's step must be positive.")])
    return engine


def node_counts(engine: Quadrature, model: Model) -> tuple[int, ...]:
    assert engine.nodes is not None
    counts = (engine.nodes,) if isinstance(engine.nodes, int) else engine.nodes
    return (counts[0], counts[-1]) if len(model.free) == 2 else counts[-1:]


def fine_rule(model: Model, data: Lifetimes) -> tuple[int, ...]:
    """Nodes for a single data set. A long one has a nearly normal posterior, and needs fewer."""
    rows = len(data.lower)
    if len(model.free) == 1:
        return (256,)
    return (128, 96) if rows <= 1_000 else (64, 48) if rows <= 20_000 else (32, 24)


def lean_rule(model: Model, data: Lifetimes) -> tuple[int, ...]:
    """Nodes for a member of a batch."""
    if len(model.free) == 1:
        return (96,)
    tuned = issubclass(model.family, Transmuted) and model.free == ("theta", "beta") and data.kinds == ("exact",)
    if not tuned or data.count is not None or not (model.kernel("theta") and model.kernel("beta")):
        return (48, 40)
    return next(nodes for failures, nodes in _LEAN_RULES if len(data.lower) >= failures)


def refinements(model: Model, data: Lifetimes) -> list[Quadrature]:
    """Ever more careful rules, for when an error estimate fails."""
    nodes = fine_rule(model, data)
    densest = (4096,) if len(nodes) == 1 else (4 * nodes[0], 2 * nodes[1])
    return [Quadrature(nodes, follow=True), Quadrature(densest, follow=True)]


def tolerance(engine: Engine) -> Real:
    if isinstance(engine, Quadrature) and engine.tolerance is not None:
        return engine.tolerance
    return 1e-3 if single_precision() else 1e-4


def integrate(chart: Chart, engine: Quadrature) -> Grid:
    # Without a shear that allows for the prior, the ridge may bend.
    straight = chart.sheared and (chart.model.hierarchical or chart.model.kernel("theta") is not None)
    return build_grid(chart, node_counts(engine, chart.model), engine.follow or not straight)


def is_small(data: Lifetimes | None, engine: Engine) -> bool:
    """Whether running takes far less time than compiling."""
    if isinstance(engine, NUTS | Metropolis):
        return data is not None and len(data.lower) * engine.chains * (engine.warmup + engine.draws) < 500_000
    return data is None or len(data.lower) <= 300


@one_off_jit(lambda model, data, engine, seed: is_small(data, engine))
def infer(model: Model, data: Lifetimes, engine: Engine, seed: Array | int | None) -> tuple[Cloud, Array]:
    """The posterior's representation, and its status."""
    chart = Chart(model, data)
    ranges = [chart.bounds(name) for name in model.free]
    overlap = [(r.lower < r.upper, "") for r in ranges if r.lower is not None and r.upper is not None]
    status = first_fault(
        (all_hold(data._requirements()), Status.BAD_DATA),
        (all_hold(joint_requirements(model, data) + overlap), Status.BAD_SETTING),
        ((analytic_tails(model, data) or probe(chart)).proper, Status.IMPROPER),
    )
    if isinstance(engine, Conjugate):
        return update(model, data), status
    if isinstance(engine, Quadrature):
        return integrate(chart, engine), status
    assert seed is not None
    key = as_key(seed)
    usable = status == Status.OK
    draws = (
        sample_nuts(chart, engine, key, usable) if isinstance(engine, NUTS) else sample_metropolis(chart, engine, key)
    )
    return draws, first_fault((usable, status), (trustworthy(chart, draws), Status.UNRELIABLE))


def as_key(seed: Array | int) -> Array:
    """A PRNG key from an integer, or from a key of either of JAX's kinds."""
    given = jnp.asarray(seed)
    if jnp.issubdtype(given.dtype, jax.dtypes.prng_key):
        return given
    return jax.random.wrap_key_data(given) if given.ndim else jax.random.key(given)


def with_nodes(engine: Engine, nodes: tuple[int, ...]) -> Engine:
    return replace(engine, nodes=nodes) if isinstance(engine, Quadrature) and engine.nodes is None else engine
