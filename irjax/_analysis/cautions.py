"""What a user should know of a posterior that was given: how its existence is known, and what rests on a prior."""

import jax.numpy as jnp
from jax import Array

from irjax._analysis.remedies import examples_in, hides_those_that_never_fail
from irjax._classical.maximum_likelihood import MaximumLikelihood, second_maximum
from irjax._data.lifetimes import Lifetimes
from irjax._data.padding import padded
from irjax._engines.engine import Engine
from irjax._engines.inference import posterior_status
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import Status
from irjax._numerics.checks import Real
from irjax._posterior.nodes import Nodes
from irjax._priors.priors import Prior
from irjax._running.stages import stage

# To first order, dropping a prior moves an estimate by at most its pull in posterior standard deviations.
# A normal prior about which the data say nothing has a pull of 0.7.
_RULING_INFLUENCE = 0.4
_PROOF = "A proper prior on every parameter would prove it."


def about_propriety(model: Model, status: Real = Status.OK) -> list[str]:
    """A test is enough for the built-in laws, whose limits are known. Others may hide a plateau from it."""
    if status == Status.UNPROVED:
        return [
            "A numerical test could not tell whether the posterior is proper. The answers that are given do not "
            f"depend on how far the nodes reach. {_PROOF}"
        ]
    if model.propriety == "tested" and not model.law.existence.has_known_limits:
        return [
            f"That the posterior is proper was tested numerically, not proved, and a test can miss a plateau. {_PROOF}"
        ]
    return []


def about_confounding(model: Model) -> list[str]:
    if not (names := model.law.search.confounded):
        return []
    return [
        f"The model {model.name} is not identified: {' and '.join(names)} can move together and leave the law as it "
        "is. The data tell only a combination of them, and the prior does the rest. Answers about lives are sound."
    ]


def about_truncation(model: Model, data: Lifetimes) -> list[str]:
    if not hides_those_that_never_fail(model, data) or not model.bounded:
        return []
    return [
        "Only failures were recorded, so the data cannot tell what share of the units can fail at all. That share, "
        "and every answer that depends on it, comes from the prior. A plain law would describe the units that fail."
    ]


def about_second_maximum(found: MaximumLikelihood, estimator: str = "mle") -> list[str]:
    """A warning if an estimator's objective has another local maximum that is nearly as high."""
    second = second_maximum(found)
    if second is None:
        return []
    objective = "log-likelihood" if estimator == "mle" else f"objective of {estimator}"
    where = ", ".join(f"{name} = {value:.4g}" for name, value in second.parameters.items())
    return [
        f"The {objective} has a second maximum that is only {second.drop:.2g} lower, at {where}. The data hardly tell "
        "the two apart, so the estimate is unstable, and standard errors understate its uncertainty. A "
        "profile or credible interval allows for both."
    ]


def about_order(model: Model, engine: Engine) -> list[str]:
    if not (model.law.order and engine._is_sampler):
        return []
    return [
        "The order of a mixture's components can cut a mode in two. Chains seldom reach the far part, even when their "
        "diagnostics are healthy, so bounds may be too narrow. The engine importance finds both parts."
    ]


def about_engine(engine: Engine, status: Real) -> list[str]:
    if engine._stands_in:
        return [
            "The weights of the engine importance were too uneven, even on more nodes, so NUTS gave these answers. A "
            "more informative prior, or a fixed parameter, would help both."
        ]
    return [f"Every answer {Status.CUT_SHORT.reason}."] if status == Status.CUT_SHORT else []


def about_bounds(model: Model) -> str:
    ranges = " and ".join(f"{name} between {cut.low:g} and {cut.high:g}" for name, cut in model.cuts.items())
    return (
        "Under the default prior the posterior is improper, but only through laws that fit these data far worse than "
        f"the best. So the prior bounded is used, which keeps {ranges}. Only answers that much narrower bounds would "
        "not move are given."
    )


@stage
def prior_influence(priors: dict[str, Prior], law: Law, nodes: Nodes) -> Array:
    """The posterior standard deviation of these priors' log density."""
    weights = jnp.exp(nodes.log_weight)
    logs = jnp.where(weights > 0, sum(prior._log_density(law, name) for name, prior in priors.items()), 0.0)
    return jnp.sqrt(jnp.sum(weights * (logs - jnp.sum(weights * logs)) ** 2))


def about_examples(model: Model, data: Lifetimes, influence: Real) -> list[str]:
    """For priors like those that a refusal prints, on data that would be refused without them."""
    examples = examples_in(model)
    if not influence > _RULING_INFLUENCE:
        return []
    without = Model.of(model.law, {name: prior for name, prior in model.priors.items() if name not in examples})
    if int(posterior_status(Reparameterisation(without, padded(data)))) not in (
        Status.IMPROPER,
        Status.NOT_ESTABLISHED,
    ):
        return []
    typed = " and ".join(prior._as_typed(name) for name, prior in examples.items())
    return [
        f"These answers depend strongly on the prior {typed}, since the data alone do not determine them. If that "
        "prior is only the example from a refusal, replace it with what you know."
    ]
