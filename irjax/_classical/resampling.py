"""Samples from a fitted law, censored in the way that the data were.

A file's plan is known only from its values, and its samples differ in length. So this is NumPy, apart from the schemes.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns, at_rows
from irjax._data.lifetimes import KINDS, Lifetimes
from irjax._data.nonparametric import Rows, is_life_table, product_limit
from irjax._data.padding import padded_length
from irjax._laws.law import Law
from irjax._model.sequential import on_test
from irjax._numerics.checks import Real
from irjax._numerics.pytrees import member_of, pytree
from irjax._running.devices import members_at_once
from irjax._running.effort import expecting
from irjax._running.stages import stage

_POINTS_AT_ONCE = 2048  # a fixed number, so that every file shares one program for each law
_REFITS_AT_ONCE = 20  # these samples are padded to 128 rows or more, and a block waits for its slowest search
_MOST_REFITS_AT_ONCE = 500  # the usual bootstrap in one step
_MOST_CELLS = 60  # combinations of the covariates, each of which shows a plan of its own
T = TypeVar("T")


class UnknownPlan(Exception):
    """Why no samples can be drawn in the way that the data were."""


@pytree
class _Points:
    columns: Columns
    times: Real
    log_odds: Real
    _column_table = 0  # which keeps the columns' names out of a program's key


@stage
def _log_odds_and_times(law: Law, points: _Points) -> tuple[Array, Array]:
    law = law.under(points.columns)
    return law.log_odds(points.times), jnp.exp(law.log_time_at(points.log_odds))


class Curve(NamedTuple):
    """A fitted law's cumulative hazard and its inverse, for arrays of any shape. Any covariates broadcast to that."""

    law: Law
    covariates: Columns | None = None

    def _evaluate(self, which: int, points: np.ndarray) -> np.ndarray:
        def in_chunks(column: np.ndarray) -> np.ndarray:
            flat = np.broadcast_to(column, points.shape).ravel()
            return np.append(flat, np.repeat(flat[-1:], -points.size % _POINTS_AT_ONCE)).reshape(-1, _POINTS_AT_ONCE)

        times, log_odds = (1.0, points) if which else (points, 1.0)
        chunks = jax.tree.map(in_chunks, _Points(dict(self.covariates or {}), times, log_odds))
        values = [_log_odds_and_times(self.law, member_of(chunks, i))[which] for i in range(len(chunks.times))]
        return np.concatenate([np.empty(0), *values])[: points.size].reshape(points.shape)

    def hazard_by(self, times: np.ndarray) -> np.ndarray:
        inside = (times > 0) & (times < np.inf)
        return np.where(inside, np.logaddexp(0, self._evaluate(0, np.where(inside, times, 1.0))), np.maximum(times, 0))

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.hazard_by(times))

    def time_at(self, hazards: np.ndarray) -> np.ndarray:
        return self._evaluate(1, hazards + np.log(-np.expm1(-np.maximum(hazards, 1e-300))))


def _inspected_once(data: Rows, curve: Curve, replications: int, random: np.random.Generator) -> list[Rows]:
    """The data and then the samples, each with the failed units at every inspection and then the working ones."""
    lower, upper, count = data[:3]
    times, slot = np.unique(np.where(upper < np.inf, upper, lower), return_inverse=True)
    units = np.bincount(slot, count).astype(int)
    simulated = random.binomial(units, curve.cdf(times), (replications, len(times)))
    bounds = np.append(0 * times, times), np.append(times, np.inf * times)
    return [Rows(*bounds, np.append(f, units - f)) for f in (np.bincount(slot, count * (upper < np.inf)), *simulated)]


def _removals(data: Rows) -> np.ndarray | None:
    """The plan of a progressive or Type-II test, if every survivor left at an exact failure."""
    lower, upper, count = data[:3]
    exact, survived = lower == upper, upper == np.inf
    if not exact.any() or not np.all(exact | survived) or not np.isin(lower[survived], lower[exact]).all():
        return None
    times = np.sort(np.repeat(lower[exact], count[exact].astype(int)))
    slots = np.searchsorted(times, lower[survived], side="right") - 1
    return np.bincount(slots, count[survived], len(times)).astype(int)


@stage
def _exponentials(seed: int, like: np.ndarray) -> Array:
    keys = jax.random.split(jax.random.key(seed), len(like))
    return jax.vmap(lambda key: jax.random.exponential(key, like.shape[1:]))(keys)


def _progressive(plan: np.ndarray, curve: Curve, replications: int, seed: int) -> list[Rows]:
    spacings = np.asarray(_exponentials(seed, np.empty((replications, padded_length(len(plan))))))[:, : len(plan)]
    times, withdrawn = curve.time_at(np.cumsum(spacings / on_test(plan.tolist()), axis=1)), np.flatnonzero(plan)
    open_ends, count = np.full(len(withdrawn), np.inf), np.append(np.ones(len(plan)), plan[withdrawn])
    return [Rows(np.append(t, t[withdrawn]), np.append(t, open_ends), count) for t in times]


def _exits(lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product-limit estimate of when units leave unfailed: the times, of which the last is never, and the CDF."""
    survived = upper == np.inf
    # At a tie the failure comes first, so that unit was never at risk of this censoring.
    exits = product_limit(
        Rows(np.where(survived, lower, np.nextafter(upper, 0)), np.where(survived, lower, np.inf), count)
    )
    return np.append(exits.times, np.inf), np.append(exits.cdf, 1.0)


def _followed_up(
    data: Rows, curve: Curve, replications: int, random: np.random.Generator, inspected: bool
) -> list[Rows]:
    """Units leave at times drawn from the data's own product-limit estimate of censoring."""
    ends, cdf = _exits(*data[:3])
    shares = np.maximum(np.diff(cdf, prepend=0.0), 0)
    units = random.multinomial(int(data.count.sum()), shares / shares.sum(), replications)
    reached = curve.cdf(ends)
    failures = random.binomial(units, reached)
    if inspected:
        return _seen_at_inspections(data, curve, ends, units, random)
    chances = np.full((replications, max(failures.sum(axis=1).max(), 1)), 0.5)
    for row, counts in zip(chances, failures, strict=True):
        row[: counts.sum()] = np.repeat(reached, counts) * random.uniform(1e-12, 1, counts.sum())
    open_ends, times = np.full(len(ends) - 1, np.inf), curve.time_at(-np.log1p(-chances))
    return [
        Rows(
            np.append(t[:failed], ends[:-1]), np.append(t[:failed], open_ends), np.append(np.ones(failed), left)
        ).counted()
        for t, failed, left in zip(times, failures.sum(axis=1), (units - failures)[:, :-1], strict=True)
    ]


def _seen_at_inspections(
    data: Rows, curve: Curve, ends: np.ndarray, units: np.ndarray, random: np.random.Generator
) -> list[Rows]:
    """Failures are seen at the data's inspections, and whatever is working at the last one is censored there."""
    edges = np.unique(np.concatenate([[0.0], data.lower, data.upper[data.upper < np.inf]]))
    working = 1 - curve.cdf(edges)
    stops = np.searchsorted(edges, np.minimum(ends, edges[-1]))
    leaving = np.array([np.bincount(stops, row, len(edges)) for row in units]).astype(int)
    found, censored = np.zeros_like(leaving), np.zeros_like(leaving)
    planned = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]
    at_risk = planned[:, 0] - leaving[:, 0]
    for edge in range(1, len(edges)):
        found[:, edge] = random.binomial(at_risk, np.clip(1 - working[edge] / max(working[edge - 1], 1e-300), 0, 1))
        at_risk = at_risk - found[:, edge]
        censored[:, edge] = random.binomial(at_risk, leaving[:, edge] / np.maximum(planned[:, edge], 1))
        at_risk = at_risk - censored[:, edge]
    bounds = np.append(edges[:-1], edges[1:]), np.append(edges[1:], np.inf * edges[1:])
    return [Rows(*bounds, np.append(f[1:], c[1:])) for f, c in zip(found, censored, strict=True)]


def _unit_by_unit(data: Rows, law: Law, replications: int, random: np.random.Generator) -> list[Rows]:
    """Each unit keeps its age at entry and its covariates, and a survivor the length of its watch.

    A failed unit's watch is drawn from the product-limit estimate of those lengths, given that it outlasted the
    failure. This is the conditional bootstrap of Davison and Hinkley.
    """
    units = data.at(np.repeat(np.arange(len(data.count)), data.count.astype(int)))
    lower, upper, entry = units.lower, units.upper, 0 * units.lower if units.entry is None else units.entry
    curve = Curve(law, units.covariates)
    watched, ones, shape = lower - entry, np.ones(len(entry)), (replications, len(entry))
    lengths, cdf = _exits(watched, upper - entry, ones)
    passed = np.append(0.0, cdf)[np.searchsorted(lengths, watched)]
    drawn = lengths[np.minimum(np.searchsorted(cdf, random.uniform(passed, 1, shape)), len(cdf) - 1)]
    ends = np.where(upper == np.inf, lower, entry + drawn)
    lives = np.maximum(curve.time_at(curve.hazard_by(entry) + random.exponential(size=shape)), entry)
    return [
        Rows(np.minimum(t, end), np.where(t <= end, t, np.inf), ones, units.entry, units.covariates)
        for t, end in zip(lives, ends, strict=True)
    ]


def _kinds_of(rows: Rows) -> set[str]:
    return set(Lifetimes.from_intervals(*rows).kinds)


def is_inspected_once(rows: Rows) -> bool:
    return _kinds_of(rows) == {"left", "right"}


def is_inspected(rows: Rows) -> bool:
    return bool(np.any((rows.lower < rows.upper) & (rows.upper < np.inf)))


def goes_unit_by_unit(rows: Rows) -> bool:
    return rows.entry is not None or len(rows.cells()) > _MOST_CELLS


def simulated_rows(rows: Rows) -> float:
    """About the length of a sample, in which each exact failure, or each unit, has a row of its own."""
    return len(rows.count) + np.sum((rows.count - 1) * ((rows.lower == rows.upper) | goes_unit_by_unit(rows)))


def check_plan(observed: Rows) -> None:
    if np.any(observed.count % 1):
        raise UnknownPlan("the counts are not whole numbers")
    if observed.recorded_until is not None:
        raise UnknownPlan("the plan of right-truncated data cannot be told")
    if not is_inspected(observed):
        return
    if observed.entry is not None:
        raise UnknownPlan("the inspection plan of units that entered late cannot be told")
    if goes_unit_by_unit(observed):
        raise UnknownPlan("the inspection plan cannot be told where the covariates take so many values")
    overlap = not all(is_life_table(observed.at(cell)) for cell in observed.cells())
    if not is_inspected_once(observed) and (overlap or "exact" in _kinds_of(observed)):
        raise UnknownPlan("the inspection plan cannot be told from rows that overlap or mix kinds")


def like(observed: Rows, law: Law, count: int, seed: int, random: np.random.Generator) -> list[Rows]:
    """The data, and then `count` samples under the plan that they show for each combination of the covariates."""
    check_plan(observed)
    samples = _under_plan(observed, law, count, seed, random)
    return [_given_up(sample, observed.lower.max()) for sample in samples] if law.may_never_fail else samples


def _given_up(sample: Rows, last_seen: float) -> Rows:
    """A unit that the plan awaits, but that never fails, is watched for as long as any was."""
    is_seen = sample.lower < np.inf
    return sample._replace(lower=np.where(is_seen, sample.lower, np.max(sample.lower[is_seen], initial=last_seen)))


def _under_plan(observed: Rows, law: Law, count: int, seed: int, random: np.random.Generator) -> list[Rows]:
    if goes_unit_by_unit(observed):
        return [observed, *_unit_by_unit(observed, law, count, random)]
    once, inspected = is_inspected_once(observed), is_inspected(observed)

    def in_cell(number: int, cell: np.ndarray) -> list[Rows]:
        rows, curve = observed.at(cell)._replace(covariates=None), Curve(law, at_rows(observed.covariates, cell[0]))
        if once:
            return _inspected_once(rows, curve, count, random)
        if (plan := _removals(rows)) is not None:
            return [rows, *_progressive(plan, curve, count, random.integers(2**31).item() if number else seed)]
        return [rows, *_followed_up(rows, curve, count, random, inspected)]

    def joined(parts: tuple[Rows, ...]) -> Rows:
        like_rows = np.repeat([cell[0] for cell in cells], [len(part.count) for part in parts])
        rows = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        return rows._replace(covariates=at_rows(observed.covariates, like_rows))

    cells = observed.cells()
    return list(map(joined, zip(*(in_cell(*pair) for pair in enumerate(cells)), strict=True)))


def over_samples(function: Callable[[Lifetimes], T], samples: list[Rows], like: Lifetimes) -> T:
    """A batched function of all the samples. Blocks of one shape serve any file of about this size."""
    kinds = like.kinds if "exact" in like.kinds or set(like.kinds) == {"left", "right"} else KINDS[1:]
    length = padded_length(max(len(sample.count) for sample in samples))
    size = min(members_at_once(_REFITS_AT_ONCE), _MOST_REFITS_AT_ONCE)

    def block(members: list[Rows]) -> Lifetimes:
        members = members + members[-1:] * (size - len(members))
        last_again = [sample.at(np.minimum(np.arange(length), len(sample.count) - 1)) for sample in members]
        lower, upper, count, entry, covariates, until = jax.tree.map(lambda *columns: np.stack(columns), *last_again)
        count = np.where(np.arange(length) < np.array([[len(sample.count)] for sample in members]), count, 0.0)
        lower, upper = (np.where(count > 0, table, lower.max(axis=1, keepdims=True)) for table in (lower, upper))
        return Lifetimes(lower, upper, count, kinds, entry, covariates, until, _sampling=like._sampling)

    with expecting(calls=_MOST_REFITS_AT_ONCE / size):
        blocks = [function(block(samples[first : first + size])) for first in range(0, len(samples), size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(samples)], *jax.device_get(blocks))
