"""Each scheme against a plain simulation that follows every unit."""

import jax
import numpy as np
import pytest
from scipy import stats

import irjax
from irjax import schemes

RUNS, SHAPE, PLAN = 3000, 1.7, [2, 0, 3, 1]


def on_the_bench(random, units, failures, withdraw=lambda *_: 0, end=np.inf, at_least=0, group=1):
    """The failure times, and the time at which each other unit left. Groups leave at their first failure."""
    alive, failed, left = list(random.weibull(SHAPE, (units, group)).min(axis=1)), [], []
    while len(failed) < failures and (min(alive) <= end or len(failed) < at_least):
        failed.append(alive.pop(int(np.argmin(alive))))
        spare = len(alive) - (failures - len(failed))
        removed = spare if len(failed) == failures else withdraw(len(failed) - 1, failed[-1], spare)
        for _ in range(removed):
            alive.pop(random.integers(len(alive)))
        left += [failed[-1]] * (group * (removed + 1) - 1)
    return failed, left + [max([end, *failed])] * (group * len(alive))


def leaving_at_random(random):
    lives, exits = random.weibull(SHAPE, 10), random.exponential(1.5, 10)
    return lives[lives <= exits], exits[lives > exits]


def as_planned(index, time, spare):
    return PLAN[index]


def until_late(index, time, spare):
    return PLAN[index] * (time <= 0.45)


CASES = [
    (schemes.Hybrid(10, 4, 0.6, "first"), lambda r: on_the_bench(r, 10, 4, end=0.6)),
    (schemes.Hybrid(10, 4, 0.6, "last"), lambda r: on_the_bench(r, 10, 10, end=0.6, at_least=4)),
    (schemes.Progressive(PLAN, end=0.7), lambda r: on_the_bench(r, 10, 4, as_planned, 0.7)),
    (schemes.Progressive(PLAN, group=3), lambda r: on_the_bench(r, 10, 4, as_planned, group=3)),
    (schemes.Progressive(PLAN, 0.4, 3), lambda r: on_the_bench(r, 10, 4, as_planned, 0.4, group=3)),
    (schemes.Adaptive(PLAN, 0.45), lambda r: on_the_bench(r, 10, 4, until_late)),
    (schemes.Adaptive(PLAN, 0.45, 0.7), lambda r: on_the_bench(r, 10, 4, until_late, 0.7)),
    (schemes.Binomial(10, 4, 0.3), lambda r: on_the_bench(r, 10, 4, lambda i, t, spare: r.binomial(spare, 0.3))),
    (schemes.Random(10, irjax.Exponential(scale=1.5)), leaving_at_random),
]


@pytest.mark.parametrize(("scheme", "plain"), CASES, ids=lambda value: type(value).__name__)
def test_a_scheme_agrees_with_a_unit_by_unit_simulation(scheme, plain):
    keys, random = jax.random.split(jax.random.key(0), RUNS), np.random.default_rng(0)
    data = jax.device_get(jax.jit(jax.vmap(lambda key: scheme.sample(key, irjax.Weibull(1.0, SHAPE))))(keys))
    failing, leaving = (data.weights * data.rows(kind) for kind in ("exact", "right"))
    assert np.all(data.weights.sum(axis=1) == scheme.units)
    ours = [failing.sum(1), (failing * data.lower).sum(1), (leaving * data.lower).sum(1), data.lower.max(axis=1)]
    runs = [plain(random) for _ in range(RUNS)]
    theirs = np.array([(len(failed), sum(failed), sum(left), max([*failed, *left])) for failed, left in runs]).T
    for one, other in zip(ours, theirs, strict=True):  # the failures, two totals of time on test, and the duration
        assert stats.ks_2samp(one.round(9), other.round(9), method="asymp").pvalue > 0.001
