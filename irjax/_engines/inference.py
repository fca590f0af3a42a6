"""Choosing an engine and running it."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.summaries import first_failure, last_working
from irjax._engines.conjugate import Conjugate, is_conjugate
from irjax._engines.engine import Engine
from irjax._engines.importance import MOST_PARAMETERS, Importance
from irjax._engines.metropolis import Metropolis
from irjax._engines.nuts import NUTS
from irjax._engines.quadrature import Quadrature
from irjax._errors import InputError, unknown
from irjax._existence.decay import Verdict
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status, first_fault, gravest, has_number, status_of
from irjax._numerics.checks import Real, all_hold, is_known
from irjax._numerics.newton import Optimum
from irjax._posterior.joint import JointPosterior
from irjax._posterior.probes import Probes, probe
from irjax._running.stages import is_direct, on_host, stage

ENGINES: dict[str, type[Engine]] = {
    engine.name: engine for engine in (Conjugate, Quadrature, Importance, NUTS, Metropolis)
}


def choose_engine(engine: str | Engine, model: Model, kinds: tuple[str, ...], late_entry: bool = False) -> Engine:
    """The engine asked for, if it applies; for "auto", the most exact one that does."""
    if not isinstance(engine, Engine):
        if engine not in ["auto", *ENGINES]:
            raise unknown("engine", engine, ["auto", *ENGINES])
        engine = ENGINES.get(engine, _best_engine(model, kinds, late_entry))()
    engine._check(model, kinds, late_entry)
    return engine


def _best_engine(model: Model, kinds: tuple[str, ...], late_entry: bool) -> type[Engine]:
    """Scripts rely on getting NUTS, with its chains and their diagnostics, for an underived law of three parameters."""
    law = model.law
    if law.has_groups:  # the groups' effects are drawn at random nodes
        return NUTS if len(model.free) > MOST_PARAMETERS else Importance
    # A grid cannot follow the edge of a mixture's order, of the lives that end, or of a threshold that effects move.
    is_moved = bool(law.effects) and law.threshold in model.fixed and is_known(law.origin > 0)
    has_edge = law.order is not None or (law.may_never_fail and law.search.is_irregular) or is_moved
    if len(model.free) <= 2 and not has_edge:
        return Conjugate if is_conjugate(model, kinds, late_entry) else Quadrature
    is_plain = not (law.wrapped or law.search.is_irregular)
    return NUTS if is_plain or len(model.free) > MOST_PARAMETERS else Importance


def engine_for_evidence(engine: str | Engine, model: Model, kinds: tuple[str, ...], late_entry: bool = False) -> Engine:
    """The same, where a marginal likelihood is needed."""
    chosen = choose_engine(engine, model, kinds, late_entry)
    if chosen._gives_evidence:
        return chosen
    if engine != "auto":
        raise InputError(f"The engine {chosen.name} gives no marginal likelihood to weigh a law by. Use auto.")
    return choose_engine(Importance(), model, kinds, late_entry)


def infer(reparam: Reparameterisation, engine: Engine, seed: Array | int | None) -> tuple[JointPosterior, Array]:
    """The posterior, and its status."""
    mode = engine._mode(reparam)
    return (_infer if _is_in_stages(engine, reparam, mode, seed) else _infer_at_once)(reparam, engine, mode, seed)


def _is_in_stages(engine: Engine, *arguments: Any) -> bool:
    return engine._runs_in_stages and is_direct(arguments)


def _verdict_on_posterior(reparam: Reparameterisation, mode: Optimum | None) -> tuple[Real, Probes | None]:
    """From the law's rule, or the prior, or else a numerical test, whose probes then come too."""
    if reparam.model.why_improper:
        return int(Verdict.INFINITE), None
    if (rule := reparam.tail_rule()) is not None:
        return rule.propriety(), None
    # The prior's proof fails only for a likelihood with no bound, as when a law narrows onto failures at one time.
    can_narrow = (reparam.data.units("exact") > 1) & (last_working(reparam.data) <= first_failure(reparam.data))
    has_mode = True if mode is None else mode.converged
    proved = reparam.model.has_proper_prior() & ~(can_narrow & ~jnp.asarray(has_mode))
    if reparam.model.rests_on_prior:
        return jnp.where(proved, Verdict.FINITE, jnp.where(has_mode, Verdict.UNKNOWN, Verdict.UNSETTLED)), None
    probes = probe(reparam, mode)
    return jnp.where(proved, Verdict.FINITE, probes.verdict_on_posterior()), probes


def status_of_model(reparam: Reparameterisation, propriety: Real) -> Array:
    """Whether there is a posterior, given the `Verdict` on its integral."""
    return first_fault(
        (all_hold(reparam.data._requirements()), Status.BAD_DATA),
        (all_hold(reparam.requirements()), Status.BAD_SETTING),
        (False, status_of(propriety, Status.IMPROPER)),
    )


@stage
def _judge_model(reparam: Reparameterisation, mode: Optimum | None) -> tuple[Array, Probes | None]:
    """Whether there is a posterior, and the probes if only they could tell."""
    verdict, probes = _verdict_on_posterior(reparam, mode)
    return status_of_model(reparam, verdict), probes


def posterior_status(reparam: Reparameterisation) -> Array:
    return _judge_model(reparam, None)[0]


def _infer(
    reparam: Reparameterisation, engine: Engine, mode: Optimum, seed: Array | int | None
) -> tuple[JointPosterior, Array]:
    status, probes = (first_fault(), None) if engine._has_own_models else _judge_model(reparam, mode)
    posterior = replace(engine._run(reparam, mode, seed, has_number(on_host(status))), known_probes=probes)  # type: ignore[type-var]
    return posterior, _with_own_faults(status, posterior, engine)


_infer_at_once = stage(_infer)


@stage
def _with_own_faults(status: Array, posterior: JointPosterior, engine: Engine) -> Array:
    own = gravest(posterior.status(), status, first_fault((not engine._stands_in, Status.HANDED_OVER)))
    return jnp.where(has_number(status), own, status)


def infer_again(
    posterior: JointPosterior, status: Array, reparam: Reparameterisation, engine: Engine
) -> tuple[JointPosterior, Array]:
    """The same posterior from a more careful engine. Its mode, and whether it exists, are known already."""
    mode, seed = posterior.mode or engine._mode(reparam), posterior.seed
    rerun = _rerun if _is_in_stages(engine, reparam, mode, seed, status) else _rerun_at_once
    finer, status = rerun(reparam, engine, mode, seed, status)
    return replace(finer, known_probes=posterior.known_probes), status  # type: ignore[type-var]


def _rerun(
    reparam: Reparameterisation, engine: Engine, mode: Optimum, seed: Array | None, status: Array
) -> tuple[JointPosterior, Array]:
    posterior = engine._run(reparam, mode, seed, jax.device_put(np.True_))
    return posterior, _with_own_faults(status, posterior, engine)


_rerun_at_once = stage(_rerun)
