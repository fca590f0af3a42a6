"""A study such as a paper would run on a user's own law: python papers_study.py timed|whole|fixed|drawn OUT"""

import sys

import jax
import jax.numpy as jnp
from numpyro.distributions.constraints import positive

import irjax

jax.config.update("jax_enable_x64", True)
kind, out = sys.argv[1:]
if kind == "timed":
    law = irjax.define_family(
        "gompertz", {"a": positive, "b": positive}, cumulative_hazard=lambda time, a, b: a / b * jnp.expm1(b * time)
    )
    spec = {
        "truths": [{"a": 0.5, "b": 1.0}, {"a": 1.0, "b": 0.5}],
        "schemes": [{"type": "type-i", "units": units, "end": 1.0} for units in (30, 60, 100)],
        "targets": ["a", "b", "reliability:0.5"],
        "priors": {"gamma": ["a=gamma:1,1", "b=gamma:1,1"]},
    }
else:
    law = irjax.define_family(
        "exponentiated-weibull",
        {"scale": positive, "shape": positive, "power": positive},
        log_cdf=lambda time, scale, shape, power: power * jnp.log(-jnp.expm1(-((time / scale) ** shape))),
    )
    spec = {
        "truths": [{"scale": 1.0, "shape": shape, "power": power} for shape in (0.8, 1.5, 2.5) for power in (1.0, 2.0)],
        "sizes": [30, 50, 100, 200],
        "priors": {"gamma": ["scale=gamma:8,8", "shape=gamma:9,6", "power=gamma:8,4"]},
        "engine": "importance",
    }
if kind in ("fixed", "drawn"):  # the work of bare_products.py
    drawn = dict(prior.split("=") for prior in spec["priors"]["gamma"])
    spec |= {"truths": [drawn if kind == "drawn" else {"scale": 1.0, "shape": 1.5, "power": 2.0}], "sizes": [30]}
    spec |= {"losses": ["squared", "linex:-0.5"], "intervals": ["equal-tailed"], "mle": False}
irjax.study({"model": law, "losses": ["squared", "linex:1"], "level": 0.95, "replications": 10_000} | spec, out)
