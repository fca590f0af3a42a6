"""Records of what a study's own functions compute, by which a folder refuses to resume if one has changed."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.losses import Custom
from irjax._decision.questions import Estimate
from irjax._families.law_files import blaming_function
from irjax._posterior.function_target import Function
from irjax._posterior.targets import Target
from irjax._running.effort import compiler_options
from irjax._running.formulas import digest_of
from irjax._running.program_keys import source_digest
from irjax._studies.design import Cell, Design
from irjax._studies.own_estimators import own_estimates
from irjax._studies.own_schemes import OwnScheme
from irjax._studies.replication import Experiment

Fingerprints = dict[str, dict[str, Any]]

_REPLICATIONS = np.arange(3, dtype=np.int32)  # on which each function is tried
_LOSS_ARGUMENTS = np.array([1e-3, 0.3, 0.9, 1.7, 40.0])  # each is an estimate against each as a truth
_SAME_VALUE = 1e-4  # relative; rounding differs less than this between machines


class _Trial(NamedTuple):
    name: str
    usage: str  # what the function takes and gives
    values: Callable[[Array], Any]  # of a replication's number


def _experiment(cell: Cell) -> Experiment:
    return Experiment(cell.model, cell.truth, cell.stream, None, cell.scheme)


def _trials(design: Design) -> Iterator[_Trial]:
    scoring, first = design.scoring, _experiment(design.cells[0])

    def of_target(target: Target, number: Array) -> Array:
        return target(first.true_law(number))

    def of_loss(loss: Custom, _: Array) -> Array:
        return loss(jnp.asarray(_LOSS_ARGUMENTS)[:, None], jnp.asarray(_LOSS_ARGUMENTS))

    def of_estimator(estimator: Any, number: Array) -> list[Array]:
        data = first.sample(number, first.true_law(number))
        return [value for value, _ in own_estimates(estimator, first.model, data, scoring.classical_targets).values()]

    def of_scheme(own: Experiment, number: Array) -> list[Array]:
        data = own.sample(number, own.true_law(number))
        return [jnp.sum(jnp.where(column < jnp.inf, column, 0.0)) for column in jax.tree.leaves(data)]

    # A fault in a scheme or a target would also show in an estimator's trial, so they come first.
    for label, cell in {(cell.scheme_name, cell.scheme.units): cell for cell in reversed(design.cells)}.items():
        if isinstance(cell.scheme, OwnScheme):
            usage = "a key and a law, and gives Lifetimes"
            yield _Trial("scheme {} of {} units".format(*label), usage, partial(of_scheme, _experiment(cell)))
    targets = {line.target: getattr(line.asks, "target", line.asks) for line in scoring.lines}
    for name, target in targets.items():
        if isinstance(target, Function):
            yield _Trial(f"target {name}", "a law, and gives one number", partial(of_target, target))
    losses = {f"loss {line.estimator}": line.asks.loss for line in scoring.lines if isinstance(line.asks, Estimate)}
    risks = {f"risk {name}": loss for name, loss in zip(scoring.risk_names, scoring.risk_losses, strict=True)}
    for name, loss in (losses | risks).items():
        if isinstance(loss, Custom):
            yield _Trial(name, "an estimate and a truth, elementwise", partial(of_loss, loss))
    for name, estimator in scoring.own_estimators:
        yield _Trial(f"estimator {name}", "Lifetimes, and gives estimates", partial(of_estimator, estimator))


def fingerprints_of(design: Design) -> Fingerprints:
    """Each function's trace and some of its values. One that cannot be run is reported here, by its name."""

    def fingerprint(trial: _Trial) -> dict[str, Any]:
        with blaming_function(f"The {trial.name}", trial.usage):
            traced = jax.jit(lambda numbers: jax.lax.map(trial.values, numbers)).trace(_REPLICATIONS)
            found = traced.lower().compile(compiler_options())(_REPLICATIONS)
            values = np.concatenate([np.ravel(table) for table in jax.tree.leaves(found)])
        return {
            "traced_by": f"jax {jax.__version__}, irjax {source_digest()[:16]}",
            "trace": digest_of(traced.jaxpr),
            "values": [float(f"{value:.9g}") if np.isfinite(value) else None for value in values.tolist()],
        }

    return {trial.name: fingerprint(trial) for trial in _trials(design)}


def changed_functions(stored: Fingerprints, new: Fingerprints) -> list[str]:
    """A trace shows any change, but can be compared only under the same JAX and irjax. The values show most."""

    def is_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
        if one["traced_by"] == other["traced_by"] and one["trace"] != other["trace"]:
            return False
        first, second = (np.array(record["values"], dtype=float) for record in (one, other))
        return first.shape == second.shape and np.allclose(first, second, _SAME_VALUE, 1e-300, equal_nan=True)

    return [name for name in stored | new if not (name in stored and name in new and is_same(stored[name], new[name]))]
