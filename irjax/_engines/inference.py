"""Choosing an engine and running it."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from irjax._engines.conjugate import Conjugate, is_conjugate
from irjax._engines.engine import Engine
from irjax._engines.metropolis import Metropolis
from irjax._engines.nuts import NUTS
from irjax._engines.quadrature import Quadrature
from irjax._errors import unknown
from irjax._model.chart import Chart
from irjax._model.model import Model
from irjax._model.status import Status, first_fault
from irjax._numerics.checks import all_hold
from irjax._numerics.compiling import stage, staged
from irjax._numerics.decay import Verdict
from irjax._numerics.newton import Peak
from irjax._posterior.joint import JointPosterior
from irjax._posterior.probes import Probes, probe

ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in (Conjugate, Quadrature, NUTS, Metropolis)}


def choose_engine(engine: str | Engine, model: Model, kinds: tuple[str, ...], late_entry: bool = False) -> Engine:
    """The engine asked for, if it applies; for "auto", the most exact one that does."""
    if not isinstance(engine, Engine):
        if engine not in ["auto", *ENGINES]:
            raise unknown("engine", engine, ["auto", *ENGINES])
        best = Conjugate if is_conjugate(model, kinds, late_entry) else Quadrature if len(model.free) <= 2 else NUTS
        engine = ENGINES.get(engine, best)()
    engine._check(model, kinds, late_entry)
    return engine


def infer(chart: Chart, engine: Engine, seed: Array | int | None) -> tuple[JointPosterior, Array]:
    """The posterior, and its status."""
    return _infer(chart, engine, engine._peak(chart), seed)


def _judge_model(chart: Chart, peak: Peak | None) -> tuple[Array, Probes | None]:
    """Whether there is a posterior, and the probes if only they could tell."""
    rule, probes = chart.tail_rule(), None
    if rule is None:
        probes = probe(chart, peak)
        verdict = probes.verdict_on_posterior()
    else:
        verdict = jnp.where(rule.is_proper(), Verdict.FINITE, Verdict.INFINITE)
    status = first_fault(
        (all_hold(chart.data._requirements()), Status.BAD_DATA),
        (all_hold(chart.requirements()), Status.BAD_SETTING),
        (verdict != Verdict.INFINITE, Status.IMPROPER),
        (verdict == Verdict.FINITE, Status.NOT_ESTABLISHED),
    )
    return status, probes


@stage
def posterior_status(chart: Chart) -> Array:
    return _judge_model(chart, None)[0]


@staged(lambda chart, engine, *_: engine._is_brief(chart))
def _infer(chart: Chart, engine: Engine, peak: Peak, seed: Array | int | None) -> tuple[JointPosterior, Array]:
    status, probes = _judge_model(chart, peak)
    usable = status == Status.OK
    posterior = replace(engine._run(chart, peak, seed, usable), known_probes=probes)  # type: ignore[type-var]
    return posterior, first_fault((usable, status), (posterior.is_reliable(), Status.UNRELIABLE))


def refine(posterior: JointPosterior, chart: Chart, engine: Engine) -> JointPosterior:
    """The same posterior from a more careful engine. Its mode and its status are known already."""
    finer = _rerun(chart, engine, posterior.peak or engine._peak(chart))
    return replace(finer, known_probes=posterior.known_probes)  # type: ignore[type-var]


@staged(lambda chart, engine, _: engine._is_brief(chart))
def _rerun(chart: Chart, engine: Engine, peak: Peak) -> JointPosterior:
    return engine._run(chart, peak, None, jnp.array(True))
