"""The bounded prior, in place of a default posterior that is improper only through a remote plateau.

Units that were inspected once, or that all entered late, cannot rule out an ever wider law. That often lies so far
below the peak that any sane bound on the spread gives the same answers. Each answer is held to that claim.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._decision.questions import AboutTarget, Answer, Question
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.status import Status, first_fault, has_number, void_unless_usable
from irjax._numerics.bounds import UNIT
from irjax._numerics.checks import Real
from irjax._posterior.joint import JointPosterior
from irjax._posterior.nodes import Nodes
from irjax._priors.priors import LogUniform
from irjax._running.stages import stage

_MOST_NARROWING = 10.0  # of each bound, which otherwise moves halfway to the posterior's centre, in logs
_REMOTE = 0.01  # the posterior probability that may lie beyond the narrower bounds
_UNMOVED = 0.01  # of an answer's size, which is far less than such data can tell
_OF_WIDTH = 0.1  # of an interval, as the size of an end that is near zero
_CHANCE = 4.0  # Monte Carlo errors, by which two runs may differ anyway


def with_bounds(model: Model) -> Model | None:
    """The model under the bounded prior, if that changes it. Only beside a `location` is a spread free of units."""
    ranges = model.law.priors.wide_ranges() if model.law.coordinates.locations else {}
    cuts = {name: LogUniform(*ends) for name, ends in ranges.items() if name not in model.priors}
    return Model.of(model.law, model.priors | cuts) if cuts else None


@stage
def _narrowed(cuts: dict[str, LogUniform], law: Law, nodes: Nodes) -> tuple[dict[str, LogUniform], Array]:
    """Much narrower cuts, and the probability beyond them."""
    narrower, beyond = {}, jnp.array(False)
    for name, cut in cuts.items():
        centre = jnp.exp(jnp.sum(jnp.exp(nodes.log_weight) * law.log(name)))
        low = jnp.minimum(jnp.sqrt(cut.low * centre), cut.low * _MOST_NARROWING)
        high = jnp.maximum(jnp.sqrt(cut.high * centre), cut.high / _MOST_NARROWING)
        narrower[name], beyond = LogUniform(low, high), beyond | (law[name] < low) | (law[name] > high)
    return narrower, nodes.probability(beyond)


def with_narrower_bounds(posterior: JointPosterior, model: Model) -> Model | None:
    """The model with much narrower bounds, if they leave out next to none of its posterior."""
    cuts, beyond = jax.device_get(_narrowed(model.cuts, posterior.law, posterior.nodes))
    return replace(model, priors=model.priors | jax.tree.map(float, cuts)) if beyond < _REMOTE else None


def _size(question: Question, model: Model, value: Array) -> Real:
    """Against which a change in this answer is measured."""
    finite = jnp.where(jnp.isfinite(value), value, 0.0)
    size = jnp.abs(finite)
    if isinstance(question, AboutTarget) and question.target._range(model) is UNIT:
        size = jnp.minimum(size, 1 - size)
    elif isinstance(question, AboutTarget) and question.target._is_parameter and question.target._signed(model.law):
        size = jnp.maximum(size, 1.0)  # it is the log of a time, or lies between -1 and 1
    return jnp.maximum(size, _OF_WIDTH * (jnp.max(finite) - jnp.min(finite))) if np.ndim(value) else size


@stage
def unless_moved(answer: Answer, narrower: Answer, question: Question, model: Model) -> Answer:
    """The answer, or a refusal if narrower bounds give another."""
    allowed = _UNMOVED * _size(question, model, answer.value) + _CHANCE * jnp.hypot(answer.error, narrower.error)
    stays = jnp.all((answer.value == narrower.value) | (jnp.abs(answer.value - narrower.value) <= allowed))
    # A mean that the plateau rules can be too large to compute.
    is_lost = (answer.status == Status.NOT_CONVERGED) | (answer.status == Status.OVERFLOW)
    has_moved = jnp.where(has_number(answer.status), ~stays, is_lost & has_number(narrower.status))
    status = first_fault((~has_moved, Status.BOUNDS_MATTER), (False, answer.status))
    return Answer(void_unless_usable(status, answer.value), status, void_unless_usable(status, answer.error))
