"""The marginal likelihood: how probable a model and its prior made the data."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp

from irjax._data.lifetimes import Lifetimes
from irjax._decision.outcome import Outcome
from irjax._decision.questions import Question
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import first_fault
from irjax._numerics.checks import Real, Requirement
from irjax._numerics.pytrees import pytree
from irjax._posterior.joint import JointPosterior
from irjax._running.stages import stage

EVIDENCE = "log_marginal_likelihood"  # its name in documents and tables


@pytree
class Evidence(Question):
    """log ∫ likelihood · prior. It holds the model and data, of which a conjugate posterior keeps only two numbers."""

    model: Model
    data: Lifetimes | None = None
    _is_polished = False

    def _about(self, data: Lifetimes, age: Real | None) -> Self:
        return replace(self, data=data)

    def _requirements(self) -> list[Requirement]:
        return [
            (is_proper, f"A marginal likelihood needs a proper prior on every parameter, and {name} has none.")
            for name, is_proper in self.model.priors_for_evidence().items()
        ]

    @stage
    def _outcome(self, posterior: JointPosterior) -> Outcome:
        assert self.data is not None
        value = posterior.log_mass(Reparameterisation(self.model, self.data)) - self.model.log_prior_mass()
        error = jnp.asarray(posterior.relative_error, dtype=float)
        return Outcome(value, first_fault(), error, error)
