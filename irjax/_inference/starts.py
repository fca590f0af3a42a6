"""Where chains begin."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._inference.chart import Chart
from irjax._numerics.newton import Peak


def scattered_starts(chart: Chart, peak: Peak, chains: int, key: Array) -> Array:
    """Starts in whitened coordinates, spread wider than the posterior so that R-hat means something.

    A free `lam` can have two modes, so its chains start evenly across its whole range.
    """
    scores = jax.random.uniform(key, (chains, len(chart.names)), minval=-2.0, maxval=2.0)
    if chart.names[0] == "lam" and chains > 1:
        scores = scores.at[:, 0].set((np.linspace(-2.5, 2.5, chains) - peak.point[0]) / peak.factor[0, 0])
    heights = jax.vmap(lambda row: chart.log_density(peak.point + peak.factor @ row))(scores)
    return jnp.where(jnp.isfinite(heights)[:, None], scores, 0.0)
