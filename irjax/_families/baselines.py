"""Weibull and lognormal, defined the way a user defines a law."""

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from numpyro.distributions.constraints import positive, real

from irjax._families.custom import define_family

Weibull = define_family(
    "weibull",
    {"scale": positive, "shape": positive},
    cumulative_hazard=lambda time, scale, shape: jnp.exp(shape * (jnp.log(time) - jnp.log(scale))),
)
Weibull.__doc__ = """The Weibull law: H(t) = (t / scale)^shape.

>>> round(float(irjax.Weibull(scale=2.0, shape=3.0).log_survival(4.0)), 6)
-8.0
"""

Lognormal = define_family(
    "lognormal",
    {"mu": real, "sigma": positive},
    log_cdf=lambda time, mu, sigma: log_ndtr((jnp.log(time) - mu) / sigma),
)
Lognormal.__doc__ = """The lognormal law: F(t) = Φ((log t - mu) / sigma).

>>> round(float(irjax.Lognormal(mu=0.0, sigma=2.0).cdf(1.0)), 6)
0.5
"""
