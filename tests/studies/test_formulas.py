"""A study's folder knows a user's formula again, wherever the study was begun, and sees any change to it."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.constraints import positive

import irjax
from irjax._analysis.model_names import as_model
from irjax._studies.folder import same_formula


def record(formula):
    return as_model(irjax.define_family("mine", {"life": positive}, cumulative_hazard=formula)).law.formula_record()


def plain(time, life):
    return time / life


def test_the_digest_is_the_same_on_a_terminal():
    piped = record(plain)
    with pytest.MonkeyPatch.context() as terminal:
        terminal.setattr("sys.stdout.isatty", lambda: True)
        terminal.setattr("jax._src.pretty_printer.CAN_USE_COLOR", True, raising=False)
        assert record(plain) == piped


@pytest.mark.parametrize("in_colour", [False, True])
def test_a_folder_that_holds_the_digest_of_the_printed_trace_resumes(in_colour):
    text = jax.make_jaxpr(lambda x: plain(x, x))(np.ones(())).jaxpr.pretty_print(use_color=in_colour)
    stored = record(plain) | {"trace": hashlib.sha256(text.encode()).hexdigest()}
    del stored["shallow_traces"]
    assert ("\x1b" in text) == in_colour and same_formula(stored, record(plain))
    assert not same_formula(stored, record(lambda time, life: (1 + 1e-9) * time / life))


def test_an_array_inside_an_inner_jit_is_seen():
    def formula(weights):
        return jax.jit(lambda time, life: jnp.sum(weights * jnp.ones_like(life)[..., None], axis=-1) * time / life)

    first, same, other = (record(formula(np.array([0.5, last]))) for last in (0.5, 0.5, 0.5 + 1e-9))
    assert same_formula(first, same) and not same_formula(first, other)
