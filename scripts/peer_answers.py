"""Put the same questions to irjax and to SurPyval under the same priors, and print their 95% bounds.

pip install ".[benchmark]"
python scripts/peer_answers.py
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import surpyval
from surpyval import life_models

import irjax

jax.config.update("jax_enable_x64", True)
SHAPE_PRIOR = (0.7, 0.25)  # the mean and the standard deviation of the log of the Weibull shape
ZERO_CELSIUS, USE = 273.15, 10.0


def columns_of(data: irjax.Lifetimes) -> dict[str, np.ndarray]:
    return {"x": np.asarray(data.lower), "c": np.isinf(data.upper).astype(int), "n": np.asarray(data.weights, int)}


def show(question: str, ours: Any, theirs: Callable[[], Any]) -> None:
    try:
        found = np.ravel(theirs()).round(1)
    except ValueError as error:
        found = f"refused: {error}"
    print(f"{question}\n  irjax     {np.ravel(ours).round(1)}\n  SurPyval  {found}")


def weibull_life(name: str, has_prior: bool) -> tuple[irjax.Posterior, Callable[[], Any]]:
    data = irjax.datasets.load(name)
    posterior = irjax.fit("weibull", data, prior="shape=lognormal:{},{}".format(*SHAPE_PRIOR) if has_prior else None)

    def peer() -> Any:
        priors = {"beta": surpyval.LogNormal.from_params(SHAPE_PRIOR)} if has_prior else None
        return surpyval.Weibull.fit_bayes(**columns_of(data), priors=priors)

    prior = "a prior on the shape" if has_prior else "flat priors"
    show(f"B10 life of {name}, {prior}", posterior.interval("quantile:0.1"), lambda: peer().quantile_cri(0.1))
    return posterior, peer


def forecast(posterior: irjax.Posterior, peer: Callable[[], Any], data: irjax.Lifetimes, horizon: float) -> None:
    ours, columns = posterior.forecast(horizon), columns_of(data)

    def theirs() -> list[Any]:
        running = columns["c"] == 1
        found = surpyval.forecast(peer(), columns["x"][running], horizon, n=columns["n"][running])
        return [found.expected, found.lower, found.upper]

    show(f"Their failures within {horizon:g}: the mean and its bounds", [ours.mean(), *ours.interval(0.95)], theirs)


def accelerated_life() -> None:
    data = irjax.datasets.load("device-a")
    posterior = irjax.fit("lognormal", data, covariates={"celsius": "arrhenius"}, at={"celsius": USE})
    kelvin = np.asarray(data.covariates["celsius"])[:, None] + ZERO_CELSIUS
    fitter = surpyval.AcceleratedLife(surpyval.LogNormal, life_models.Exponential)
    for options in ({}, {"importance": True}):
        show(
            f"B10 life of device-a in use, flat priors, SurPyval's options {options}",
            posterior.interval("quantile:0.1"),
            lambda options=options: fitter.fit_bayes(**columns_of(data), Z=kelvin, **options).quantile_cri(
                0.1, Z=[[USE + ZERO_CELSIUS]]
            ),
        )


if __name__ == "__main__":
    weibull_life("generator-fans", has_prior=False)
    weibull_life("bearing-cage", has_prior=False)
    forecast(*weibull_life("bearing-cage", has_prior=True), irjax.datasets.load("bearing-cage"), 300.0)
    accelerated_life()
