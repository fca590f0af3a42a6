"""Whether the prior and the data tell different stories."""

from jax import Array
from scipy.special import chdtrc

from irjax._analysis.posterior import Posterior
from irjax._classical.maximum_likelihood import maximise_likelihood
from irjax._laws.likelihood import log_likelihood
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import posterior_mode
from irjax._running.stages import stage
from irjax._sensitivity.derivatives import require_single


@stage
def _log_likelihood_at_mode(reparam: Reparameterisation) -> Array:
    return log_likelihood(reparam.law(posterior_mode(reparam, tolerance=1e-6).point)[0], reparam.data)


def prior_conflict(posterior: Posterior) -> float:
    """A p-value that is small when the prior has pulled the posterior to where the data are unlikely.

    It is P(χ²ₖ > 2 b [log L(MLE) - log L(posterior mode)]) for k free parameters, and NaN without an MLE. The factor
    b = (r - k + 1) / r, for r failures, allows for how closely k parameters can fit a few of them.

    >>> irjax.sensitivity.prior_conflict(irjax.fit("inverse-rayleigh", [1.0] * 9, prior="theta=gamma:90,10")) < 0.01
    True
    """
    require_single(posterior)
    model, data = posterior._model, posterior._data
    drop = float(maximise_likelihood(model, data).log_likelihood) - float(
        _log_likelihood_at_mode(Reparameterisation(model, data))
    )
    size, failures = len(model.free), max(float(data.units("exact", "left", "interval")), 1.0)
    return float(chdtrc(size, max(2 * drop, 0.0) * max(failures - size + 1, 0.0) / failures))
