"""A family with some parameters fixed and a prior on the rest."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._families.family import Family
from irjax._families.rayleigh import Rayleigh
from irjax._inference.priors import Gamma, Hierarchical, Kernel, Quasi, RootInverseGamma
from irjax._numerics.bounds import Bounds
from irjax._numerics.pytrees import Real, Requirement, finite, pytree, static
from irjax._numerics.special import log_ceiling, overflowing_exp


def is_half_line(constraint: Any) -> bool:
    """Whether a NumPyro constraint is known, before compiling, to run from zero to infinity."""
    bounds = Bounds.of(constraint)
    return isinstance(bounds.lower, int | float) and bounds.lower == 0 and bounds.upper is None


@pytree
class Model:
    family: type[Family] = static()
    name: str = static()
    pinned: tuple[tuple[str, float], ...] = static()  # the constants that define a named model
    fixed: dict[str, Real]
    priors: dict[str, Any]  # a parameter left out has the default prior
    prior_power: Real = 1.0  # raises the prior's ratio to the default, so it is the same in any unit

    @property
    def known(self) -> dict[str, Real]:
        return dict(self.pinned) | self.fixed

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.arg_constraints if name not in self.known)

    def is_positive(self, name: str) -> bool:
        """Whether the parameter is a scale or a shape. One that may be zero is a location."""
        constraint = self.family.arg_constraints[name]
        return is_half_line(constraint) and not constraint(np.zeros(()))

    def law(self, values: Mapping[str, Any], logs: Mapping[str, Array]) -> Family:
        """The law at given values of the free parameters, of which some come as logs."""
        exponentials = {name: overflowing_exp(log) for name, log in logs.items()}
        return self.family._at(self.known | dict(values) | exponentials, logs)

    def kernel(self, name: str) -> Kernel | None:
        """The prior of a positive parameter as the gamma kernel that suits this family, if it is one."""
        form = RootInverseGamma if self.family is Rayleigh else Gamma
        prior = self.priors.get(name, form(0.0, 0.0))
        if isinstance(prior, Quasi):
            prior = Gamma(prior.d - 1, 0.0)
        if not isinstance(prior, form):
            return None
        return form(self.prior_power * prior.shape, self.prior_power * prior.rate)

    @property
    def hierarchical(self) -> bool:
        return isinstance(self.priors.get("theta"), Hierarchical)

    def log_prior_ratio(self, law: Family) -> Real:
        """The log of the prior's ratio to the default prior."""
        total: Real = 0.0
        for name, prior in self.priors.items():
            if isinstance(prior, Hierarchical):
                total += prior._log_density(law._log("theta"), law["sigma"])
            elif isinstance(prior, Quasi):
                total += (prior.d - 1) * law._log(name)
            else:
                default = -law._log(name) if self.is_positive(name) else 0.0
                total += _log_density(prior, law, name) - default
        return self.prior_power * total

    def requirements(self) -> list[Requirement]:
        ranges = [
            (
                self.family.arg_constraints[name](value) & finite(value),
                f"The fixed {name} must be {describe_range(self.family.arg_constraints[name])}.",
            )
            for name, value in self.fixed.items()
        ]
        own = [prior for prior in self.priors.values() if hasattr(prior, "_requirements")]
        return ranges + [requirement for prior in own for requirement in prior._requirements()]


def _log_density(prior: Any, law: Family, name: str) -> Array:
    if isinstance(prior, Kernel):
        return prior._log_density(law._log(name)) - law._log(name)
    if name not in law._logs:
        return prior.log_prob(law[name])
    representable = jnp.abs(law._logs[name]) < log_ceiling()
    return jnp.where(representable, prior.log_prob(jnp.where(representable, law[name], 1.0)), -jnp.inf)


def describe_range(constraint: Any) -> str:
    bounds = Bounds.of(constraint)
    if bounds.lower is None:
        return "a finite number" if bounds.upper is None else f"below {bounds.upper:g}"
    if bounds.upper is not None:
        return f"between {bounds.lower:g} and {bounds.upper:g}"
    return f"{bounds.lower:g} or more" if constraint(bounds.lower) else f"above {bounds.lower:g}"
