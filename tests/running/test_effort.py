"""How programs are run must not change what they compute."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import irjax
from irjax._running import effort
from irjax._running.stages import together
from irjax._running.threads import in_order


def level(function, size, calls=1):
    trace = jax.make_jaxpr(function)(np.ones(size)).jaxpr
    with jax.default_device(jax.devices("cpu")[0]):
        return effort.options_for(trace, calls)["xla_backend_optimization_level"]


def test_a_program_is_optimised_for_long_arrays_long_loops_or_many_calls():
    def looped(x):
        return jax.lax.scan(lambda x, _: (jnp.sin(x), None), x, length=10_000)[0]

    assert level(jnp.sin, 1000) == 0
    assert level(jnp.sin, 10**6) == 1
    assert level(jnp.sin, 10**7) == level(looped, 1000) == level(jnp.sin, 1000, calls=10_000) == 2


def test_calls_that_differ_only_in_numbers_are_traced_once():
    traced = []

    def power(x, exponent):
        traced.append(x.shape)
        return jnp.sum(x**exponent)

    sums = jax.jit(lambda x: together(power, [x, x[:2], 2 * x], [1.0, 2.0, 3.0]))(np.arange(1.0, 4))
    assert (np.array(sums).tolist(), sorted(traced)) == ([6, 5, 288], [(2,), (3,)])


def test_work_on_threads_comes_back_in_order_and_does_not_run_far_ahead():
    begun, first_may_end = [], threading.Event()

    def work(item):
        begun.append(item)
        first_may_end.wait() if item == 0 else first_may_end.set()
        return item

    results = in_order(work, range(1000), threads=2)
    assert [next(results), next(results)] == [0, 1] and len(begun) < 20
    assert list(results) == list(range(2, 1000))


def test_a_target_may_read_a_value_that_is_being_differentiated():
    posterior = irjax.fit("inverse-rayleigh", [1.0, 1.0])
    assert jax.grad(lambda factor: posterior.estimate(lambda law: factor * law.theta))(3.0) == pytest.approx(1.0)
