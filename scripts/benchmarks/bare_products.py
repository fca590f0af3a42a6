"""The least that a study on shared nodes can do, as a yardstick: python bare_products.py fixed|drawn

For 10,000 samples of 30 exponentiated Weibull lives under gamma priors, it finds each parameter's posterior mean,
LINEX estimate and 95% interval. Like samples are grouped by hand, and those with too few effective nodes get one more
pass. It checks nothing else, tallies nothing and writes nothing. It prints the averages of the posterior means.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the groups have threads of their own

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special
from scipy.stats import qmc

SHAPES, RATES = np.array([8.0, 9.0, 8.0]), np.array([8.0, 6.0, 4.0])  # of the priors of scale, shape and power
KNOTS, LEVELS, FREEDOM, BLOCK = 48, 32, 6, 125
FEWEST_EFFECTIVE = 1000


def log_densities(log_times: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Of the log times, shaped (time, node)."""
    z = np.exp(logs[1]) * (log_times[:, None] - logs[0])
    hazard = np.exp(z.clip(-300, 8))
    return logs[1] + logs[2] + z - hazard + np.expm1(logs[2]) * np.log(-np.expm1(-hazard))


def student_nodes(centre: np.ndarray, scatter: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of the parameters, and the log of the prior over the density from which they came."""
    uniforms = qmc.Sobol(4, seed=0).random(count).T
    standard = special.ndtri(uniforms[:3]) / np.sqrt(special.chdtri(FREEDOM, uniforms[3]) / FREEDOM)
    logs = (centre[:, None] + np.linalg.cholesky(scatter) @ standard).clip(-6, 6)
    log_density = -(FREEDOM + 3) / 2 * np.log1p(np.sum(standard**2, axis=0) / FREEDOM)
    return logs, SHAPES @ logs - RATES @ np.exp(logs) - log_density


def weights_of(statistics: np.ndarray, table: np.ndarray, log_measure: np.ndarray) -> np.ndarray:
    logs = statistics @ table + log_measure
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -60))
    return weights / weights.sum(axis=1, keepdims=True)


def one_pass(log_times: np.ndarray, count: int) -> np.ndarray:
    """Shaped (sample, parameter, answer), with NaN for a sample that had too few effective nodes."""
    middle, spread = np.median(log_times), log_times.std()
    angles = np.arcsinh((log_times - middle) / spread)  # so that the knots are closest where most times lie
    knots = middle + spread * np.sinh(np.linspace(angles.min(), angles.max(), KNOTS))
    position = (angles - angles.min()) / np.ptp(angles) * (KNOTS - 1)
    first = (position.astype(int) - 1).clip(0, KNOTS - 4)
    statistics = np.zeros((len(log_times), KNOTS))
    for knot in range(4):  # Lagrange's cubics
        share = np.prod([(position - first - other) / (knot - other) for other in range(4) if other != knot], axis=0)
        np.add.at(statistics, (np.arange(len(log_times))[:, None], first + knot), share)

    centre, scatter = np.log(SHAPES / RATES), 0.2 * np.eye(3)
    for size in (4096, 4096, 4096, count):
        logs, log_measure = student_nodes(centre, scatter, size)
        table = log_densities(knots, logs)
        pooled = weights_of(statistics[:BLOCK], table, log_measure).mean(axis=0)
        centre, scatter = logs @ pooled, np.cov(logs, aweights=pooled, ddof=0)

    levels = centre[:, None] + np.sqrt(np.diag(scatter))[:, None] * np.linspace(-4.5, 4.5, LEVELS)
    steps = (logs[:, None] < levels[..., None]).reshape(-1, count).T.astype(np.float32)
    integrands = np.vstack([np.exp(logs), np.exp(np.exp(logs) / 2)]).T

    def answers(block: np.ndarray) -> np.ndarray:
        weights = weights_of(block, table, log_measure)
        means, tilted = np.split(weights @ integrands, 2, axis=1)
        scores = special.ndtri((weights.astype(np.float32) @ steps).clip(1e-6, 1 - 1e-6)).reshape(-1, 3, LEVELS)
        cells = np.sum(scores[..., None, :] < [[-1.96], [1.96]], axis=-1).clip(1, LEVELS - 1)
        low, high = (np.take_along_axis(scores, cells - back, axis=-1) for back in (1, 0))
        positions = cells - 1 + (([-1.96, 1.96] - low) / (high - low + 1e-9)).clip(0, 1)
        ends = np.exp(levels[:, :1] + positions * (levels[:, 1:2] - levels[:, :1]))
        is_sound = np.einsum("pn,pn->p", weights, weights) < 1 / FEWEST_EFFECTIVE
        return np.where(is_sound[:, None, None], np.dstack([means, 2 * np.log(tilted), ends]), np.nan)

    return np.concatenate([answers(statistics[start : start + BLOCK]) for start in range(0, len(statistics), BLOCK)])


def analysed(log_times: np.ndarray) -> np.ndarray:
    found = one_pass(log_times, 8192)
    if (is_lacking := np.isnan(found[:, 0, 0])).any():
        found[is_lacking] = one_pass(log_times[is_lacking], 65_536)
    return found


def main(is_drawn: bool) -> None:
    generator = np.random.default_rng(0)
    truths = generator.gamma(SHAPES, 1 / RATES, (10_000, 3)) if is_drawn else SHAPES / RATES
    scale, shape, power = np.atleast_2d(truths).T[..., None]
    groups = [np.log(scale) + np.log(-np.log1p(-(generator.random((10_000, 30)) ** (1 / power)))) / shape]
    for summary, parts in [(np.std, 4), (np.mean, 4)] if is_drawn else [(np.std, 2)]:
        groups = [part for own in groups for part in np.array_split(own[np.argsort(summary(own, axis=1))], parts)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = np.concatenate(list(pool.map(analysed, map(generator.permutation, groups))))
    print(*np.nanmean(found[..., 0], axis=0), np.isnan(found[:, 0, 0]).mean())


if __name__ == "__main__":
    main(sys.argv[1] == "drawn")
