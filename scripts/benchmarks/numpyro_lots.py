"""The pooled Weibull model as a NumPyro user would write it, with irjax's priors. It prints the total's mean count.

python numpyro_lots.py FILE
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

numpyro.set_host_device_count(4)
numpyro.enable_x64()
lots, times, failed, counts = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, converters=lambda x: x.lstrip("L")).T
lots = lots.astype(int)


def model() -> None:
    flat = distributions.ImproperUniform(distributions.constraints.real, (), ())
    log_scale, shape = numpyro.sample("log_scale", flat), jnp.exp(numpyro.sample("log_shape", flat))
    spread = numpyro.sample("spread", distributions.Exponential(1.0))
    z_values = numpyro.sample("z", distributions.Normal().expand([lots.max() + 1]))
    log_scales = (log_scale + spread * z_values)[lots]
    log_hazards = shape * (jnp.log(times) - log_scales)
    numpyro.factor("lives", jnp.sum(counts * (failed * (jnp.log(shape) + log_hazards) - jnp.exp(log_hazards))))
    later = jnp.exp(shape * (jnp.log(times + 12.0) - log_scales))
    numpyro.deterministic("chances", -jnp.expm1(jnp.exp(log_hazards) - later))


sampler = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
sampler.run(jax.random.key(0))
running = (counts * (1 - failed)).astype(int)
to_come = np.random.default_rng(0).binomial(running, np.asarray(sampler.get_samples()["chances"]))
print(to_come.sum(axis=1).mean())
