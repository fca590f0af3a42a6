"""Compiling takes 4 to 30 ms a fused kernel, so the number of kernels is the budget of a first run."""

import jax
import pytest

import irjax
from irjax._running import programs

HEADROOM = 1.3  # versions of JAX fuse a little differently


@pytest.fixture
def kernels(monkeypatch, tmp_path):
    """Gives the number in all the programs that have been run."""
    monkeypatch.setenv("IRJAX_CACHE", str(tmp_path))
    programs.forget()
    used, run = set(), programs.Program._run
    monkeypatch.setattr(programs.Program, "_run", lambda program, leaves: used.add(program) or run(program, leaves))
    return lambda: sum(program.kernels for program in used)


def test_a_ptir_study_stays_within_its_kernels(kernels):
    spec = {"model": "ptir", "fix": {"lam": 0.7}, "truths": [{"theta": 1.0, "beta": 1.0}], "sizes": [30]}
    losses = ["minimum-expected", "squared", "precautionary", "linex:-2"]
    priors = {"default": "jeffreys", "gamma": ["theta=gamma:0.1,0.2", "beta=gamma:0.3,0.4"]}
    irjax.study(spec | {"losses": losses, "priors": priors, "level": 0.95, "replications": 4})
    assert 0 < kernels() < HEADROOM * 640


def test_a_weibull_fit_stays_within_its_kernels(kernels, cli):
    assert cli("fit", "generator-fans", "--model", "weibull", "--target", "quantile:0.1")[0] == 0
    assert 0 < kernels() < HEADROOM * (370 if jax.__version_info__ < (0, 11) else 540)  # JAX 0.12 fuses less
