"""Exponential modes have independent gamma posteriors, so everything about their system has a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import irjax
from irjax._laws.derived import Series

pytestmark = pytest.mark.long

TIMES, MODES = np.arange(1.0, 11.0), ["seal"] * 5 + ["wear"] * 3 + [""] * 2
DATA = irjax.Lifetimes.from_times(TIMES, np.array(MODES) != "")


def agrees(answer, exact):
    return np.all(np.abs(answer.value - exact) < 4 * answer.error) and np.all(answer.error < 0.02 * np.abs(exact))


def test_the_system_its_shares_and_its_gains():
    system, rate = irjax.fit_modes("exponential", DATA, MODES), stats.gamma(8, scale=1 / 55)
    assert system.modes["wear"].estimate("scale") == pytest.approx(55 / 2)
    assert agrees(system.answer(irjax.Estimate("reliability:4")), (55 / 59) ** 8)
    assert agrees(system.answer(irjax.Interval("quantile:0.1")), -np.log(0.9) / rate.ppf([0.975, 0.025]))
    assert agrees(system.answer(irjax.Interval(irjax.Share("seal"))), stats.beta(5, 3).ppf([0.025, 0.975]))
    assert agrees(system.answer(irjax.Estimate(irjax.Gain("seal", "reliability:4"))), (55 / 59) ** 3 - (55 / 59) ** 8)
    assert agrees(system.answer(irjax.ExpectedFailures(4.0)), 2 * (1 - (55 / 59) ** 8))
    assert system.answer(irjax.Estimate("quantile:0.1")).status == irjax.Status.UNPROVED
    slopes = irjax.sensitivity.gradient(system, irjax.Estimate("reliability:4")).derivatives
    np.testing.assert_allclose(slopes["times"], 8 * (55 / 59) ** 8 * 4 / (55 * 59), rtol=0.05)
    coded = irjax.fit_modes("exponential", DATA, [{"seal": 1, "wear": 0}.get(mode) for mode in MODES])
    assert agrees(coded.answer(irjax.Interval(irjax.Share(1))), stats.beta(5, 3).ppf([0.025, 0.975]))
    assert agrees(system.answer(irjax.Interval(lambda law: law.hazard(1.0))), rate.ppf([0.025, 0.975]))
    with pytest.raises(irjax.InputError, match="one of its modes"):
        system.estimate("scale")
    with pytest.raises(irjax.InputError, match="'seal'"):
        system.estimate(irjax.Share("seals"))


@pytest.mark.quick
def test_a_share_is_the_integral_of_hazard_times_the_systems_reliability():
    shapes, scales = np.array([0.5, 8.0, 2.0]), np.array([9.0, 2.0, 3.0])
    laws = [irjax.Weibull(jnp.full((1, 1), scale), shape)._law for scale, shape in zip(scales, shapes, strict=True)]

    def density(t, j):
        return shapes[j] / t * (t / scales[j]) ** shapes[j] * np.exp(-np.sum((t / scales) ** shapes))

    shares = jax.jit(jax.vmap(lambda at: irjax.Share("any", _position=at)(Series.of(laws))))(jnp.arange(3))
    np.testing.assert_allclose(shares.ravel(), [integrate.quad(density, 0, 6, (j,))[0] for j in range(3)], atol=5e-4)
