"""Exact risks as users ask for them: by name, and broadcast over grids."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.model_names import as_model
from irjax._analysis.question_names import as_loss, as_target
from irjax._analysis.specification import takes_model
from irjax._decision.losses import Loss
from irjax._decision.questions import Estimate
from irjax._decision.risk import DecisionProblem, bayes_risk, frequentist_risk
from irjax._engines.conjugate import conjugate_prior, is_conjugate
from irjax._errors import InputError, NoAnswerError, warn
from irjax._families.builtin import MODELS
from irjax._model.model import Model
from irjax._model.status import Status, has_number
from irjax._numerics.checks import Requirement, all_hold, as_numbers, finite, is_concrete, require
from irjax._priors.kernels import Kernel
from irjax._running.formulas import as_formula
from irjax._running.loops import map_members
from irjax._running.stages import stage


def conjugate_model(family: Any, fix: Mapping[str, Any] | None, prior: Any) -> Model:
    model = as_model(family, fix, prior)
    if not is_conjugate(model):
        known = [as_model(name) for name in MODELS if is_conjugate(as_model(name))]
        listed = "; ".join(
            f"{other.name} with a jeffreys or {conjugate_prior(other)._keyword} prior" for other in known
        )
        raise InputError(f"Exact risks need a conjugate model: {listed}. For others, run a study.")
    return model


def pose(model: Model, n: Any, target: Any, estimator: Any, loss: Any) -> DecisionProblem:
    # In these functions theta stands for the model's one parameter, whatever the model calls it.
    aliases = {"theta": model.free[0], "inverse_theta": f"inverse_{model.free[0]}"}

    def found(given: Any) -> Any:
        return as_target(aliases.get(given, given) if isinstance(given, str) else given, model)

    target, rule, function = found(target), None, None
    if isinstance(estimator, Estimate):
        rule = Estimate(found(estimator.target), as_loss(estimator.loss))
    elif isinstance(estimator, Loss | type) or (isinstance(estimator, str) and estimator != "mle"):
        rule = Estimate(target, as_loss(estimator))
    elif callable(estimator):
        function = as_formula(estimator, lambda x: (x, x))
    elif estimator != "mle":
        raise InputError(f'An estimator is "mle", a loss, or a function of the statistic and n, not {estimator!r}.')
    return DecisionProblem(model, as_numbers(n), target, as_loss(loss), rule, function)


def _requirements(problem: DecisionProblem, truth: Any) -> list[Requirement]:
    if isinstance(truth, Kernel):
        about_truth = (
            (truth.shape > 0) & (truth.rate > 0),
            "A Bayes risk averages over a proper prior, and this one is improper. Give it a positive shape and rate.",
        )
    else:
        about_truth = ((truth > 0) & finite(truth), f"The true {problem.model.free[0]} must be a positive number.")
    parts = [problem.target, problem.loss, *([problem.rule] if problem.rule else [])]
    return [
        ((problem.n >= 1) & finite(problem.n), "The number of failures n must be 1 or more."),
        about_truth,
        *problem.model.requirements(),
        *(requirement for part in parts for requirement in part._requirements()),  # type: ignore[attr-defined]
    ]


def _cells(*trees: Any) -> tuple[int, ...]:
    return np.broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(trees)))


@stage
def _over_grid(problem: DecisionProblem, truth: Any) -> tuple[Array, Array]:
    risk: Callable[..., tuple[Array, Array]] = bayes_risk if isinstance(truth, Kernel) else frequentist_risk

    def cell(inputs: tuple[DecisionProblem, Any]) -> tuple[Array, Array]:
        value, status = risk(*inputs)
        valid = all_hold(_requirements(*inputs))
        return value * jnp.where(valid, 1.0, jnp.nan), jnp.where(valid, status, Status.BAD_SETTING)

    shape = _cells(problem, truth)
    cells = jax.tree.map(lambda leaf: jnp.broadcast_to(jnp.asarray(leaf, dtype=float), shape).ravel(), (problem, truth))
    return jax.tree.map(lambda column: column.reshape(shape), map_members(cell, cells))


def evaluate(problem: DecisionProblem, truth: Any) -> tuple[Array, Array]:
    """Risks and statuses: frequentist at a true theta, or Bayes over a kernel."""
    require(_requirements(problem, truth))
    try:
        _cells(problem, truth)
    except ValueError:
        raise InputError("n, the truth and the numbers of the prior, target and loss must broadcast.") from None
    return _over_grid(problem, truth)


def risk_reason(status: Status) -> str:
    return "does not exist, because some samples have no such estimate" if status == Status.DIVERGENT else status.reason


def _reported(value: Array, status: Array) -> Array:
    if is_concrete(status) and np.any(status):
        statuses = np.asarray(status)
        if not status.ndim and not has_number(statuses):
            raise NoAnswerError(f"The risk {risk_reason(Status(int(status)))}.")
        for code in np.unique(statuses[statuses != Status.OK]):
            cells = f"{np.sum(statuses == code)} cells are {'doubtful' if has_number(code) else 'NaN'}: the"
            message = f"{cells if status.ndim else 'The'} risk {risk_reason(Status(code))}."
            warn(message)
    return value


@takes_model
def frequentist(
    family: Any,
    n: Any,
    theta: Any,
    *,
    estimator: Any = "mle",
    loss: Any = "squared",
    target: Any = "theta",
    prior: Any = None,
    fix: Mapping[str, Any] | None = None,
) -> Array:
    """E loss(estimate, target) over samples with n failures, at the true parameter `theta`. It may be infinite.

    Args:
        family: A conjugate model, by name or class.
        n: The number of failures in a sample.
        theta: The true value of its free parameter.
        estimator: "mle", a loss (for its Bayes rule under `prior`), an `Estimate`, or a function of the sufficient
            statistic T and n.
        loss: The loss that scores it.
        target: What is estimated.

    Returns:
        The risks. All numbers broadcast, those inside the prior, target and losses too.

    >>> risks = irjax.risk.frequentist("inverse-rayleigh", [10, 20], 1.0, target="inverse_theta")
    >>> [round(risk, 6) for risk in risks.tolist()]
    [0.1, 0.05]
    """
    return _reported(
        *evaluate(pose(conjugate_model(family, fix, prior), n, target, estimator, loss), as_numbers(theta))
    )


@takes_model
def bayes(
    family: Any,
    n: Any,
    *,
    prior: Any = None,
    estimator: Any = None,
    loss: Any = "squared",
    target: Any = "theta",
    truths: Any = None,
    fix: Mapping[str, Any] | None = None,
) -> Array:
    """The frequentist risk averaged over `truths`, a proper prior that defaults to `prior`.

    Args:
        family: A conjugate model, by name or class.
        n: The number of failures in a sample.
        prior: The prior that the estimator uses.
        estimator: As for `frequentist`. The default is the Bayes rule of `loss`.
        truths: The law of the true parameter.

    Returns:
        The Bayes risks, shaped as all the numbers broadcast.

    >>> round(float(irjax.risk.bayes("inverse-rayleigh", 5, prior="theta=gamma:4,2")), 6)
    0.5
    """
    problem = pose(
        conjugate_model(family, fix, prior),
        n,
        target,
        as_loss(loss) if estimator is None else estimator,
        loss,
    )
    return _reported(
        *evaluate(problem, conjugate_prior(conjugate_model(family, fix, prior if truths is None else truths)))
    )


def efficiency(family: Any, n: Any, theta: Any, *, estimator: Any, baseline: Any = "mle", **shared: Any) -> Array:
    """risk(baseline) / risk(estimator), which exceeds 1 where `estimator` is the better.

    Args:
        estimator: As for `frequentist`.
        baseline: The estimator with which it is compared.
        shared: The other keywords of `frequentist`.

    Returns:
        The ratios, shaped as all the numbers broadcast.

    >>> gain = irjax.risk.efficiency("inverse-rayleigh", 10, 1.0, estimator="minimum-expected", target="inverse_theta")
    >>> round(float(gain), 6)
    1.1
    """
    own, other = (frequentist(family, n, theta, estimator=rule, **shared) for rule in (estimator, baseline))
    return other / own
