"""The law's side of the products: its formulas, the priors and the targets at the nodes.

These are the only programs of this package that depend on the law. Each has one shape, whatever the nodes and samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.lifetimes import Lifetimes
from irjax._decision.futures import OddsTable
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.plateaus import held_on_plateaus
from irjax._model.reparameterisation import Reparameterisation
from irjax._numerics.checks import Real
from irjax._numerics.rounding import unguarded
from irjax._numerics.special import tiny
from irjax._running.devices import suited_to_device
from irjax._running.loops import map_first
from irjax._running.stages import in_columns, stage
from irjax._tabulated.integrands import AtNodes, Integrands
from irjax._tabulated.statistics import KNOT_ANGLES, TERMS, Panel

_NODES_IN_A_CALL, _PANELS_IN_A_CALL = 1024, 8
_TO_COEFFICIENTS = np.cos(np.arange(TERMS)[:, None] * KNOT_ANGLES) * np.where(np.arange(TERMS), 2, 1)[:, None] / TERMS
_GROSS_ERROR = 1e-2  # of one row's term, from which the series is lowered by twice its error
_ALARMING_ERROR = 5e-2  # of one row's term, which is reported as 1
_FAR_OUT = 15.0  # in the log of a parameter; from there on a user's formula may cancel on its way to a limit
_CERTAIN_LOG_ODDS = 1e4


def _void() -> float:
    """Stands for the log of zero. Its sum over any sample is still finite."""
    return -(tiny() ** -0.5)


@stage
def _at_nodes(
    reparam: Reparameterisation, models: list[Model], integrands: Integrands, points: Real
) -> tuple[Law, Array, Array, AtNodes]:
    law, log_default = reparam.law(list(points[:, None]))
    log_priors = [
        jnp.zeros(law.batch_shape) + model.log_prior_ratio(law, reparam.data) + log_default for model in models
    ]
    linked_values = [law.linked(name) for name in reparam.model.free]
    return law, jnp.concatenate(log_priors), jnp.concatenate(linked_values), integrands.at(law, reparam)


def _series(values: Array, is_exact: Array) -> tuple[Array, Array]:
    """The coefficients, shaped (term, node), and an estimate of each series' error.

    Where a formula is too steep to follow, the series errs low, so that it cannot raise a false peak. That takes away
    the weight by which the error would be seen, so an error that is nearly so great is reported as far greater.
    """
    is_void = ~(jnp.abs(values) < -_void())
    values = jnp.where(is_void, _void(), values)
    coefficients = jnp.matmul(_TO_COEFFICIENTS, values, precision="highest")
    last, earlier = (jnp.abs(coefficients[-i]) + jnp.abs(coefficients[-i - 1]) for i in (1, 3))
    decay = jnp.minimum(last / (earlier + tiny()), 1.0)  # over two terms
    error = jnp.where(is_exact, 0.0, last * decay)
    lowered = coefficients - (np.arange(TERMS)[:, None] == 0) * 2 * error * jnp.minimum(error / _GROSS_ERROR, 1.0)
    reported = jnp.where(is_void.any(axis=0) & ~is_exact, jnp.inf, error + (error / _ALARMING_ERROR) ** 4)
    return jnp.where(is_exact, values, lowered), jnp.minimum(reported, 1.0)


class _Knots(NamedTuple):
    """Of a call's worth of panels, which lie along each first axis."""

    times: Real
    conditions: Columns
    is_exact: Real


def _in_panels(law: Law, formula: str, knots: _Knots, count: Real) -> tuple[Array, Array]:
    def series(own: _Knots) -> tuple[Array, Array]:
        def evaluate(times: Array) -> Array:
            return getattr(law.guarded(unguarded).under(own.conditions), formula)(times)

        return _series(suited_to_device(evaluate)(own.times[:, None]), own.is_exact)

    return map_first(series, knots, count)


@stage
def _log_densities(law: Law, knots: _Knots, count: Real) -> tuple[Array, Array]:
    return _in_panels(law, "log_density", knots, count)


@stage
def _log_survivals(law: Law, knots: _Knots, count: Real) -> tuple[Array, Array]:
    return _in_panels(law, "log_survival", knots, count)


@stage
def _chances_by(law: Law, table: OddsTable, log_times: Real) -> Array:
    log_odds = law.log_odds(jnp.exp(log_times)[:, None])
    return jax.nn.sigmoid(table(jnp.clip(jnp.nan_to_num(log_odds), -_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS)))


@stage
def _coordinates(reparam: Reparameterisation, linked_values: Real) -> Array:
    return jnp.stack(
        reparam.coordinates(reparam.model.law.at_linked(dict(zip(reparam.model.free, linked_values, strict=True))))
    )


def coordinates_of(reparam: Reparameterisation, linked_values: np.ndarray) -> np.ndarray:
    """From the linked values of the free parameters, shaped (parameter, point)."""
    return np.asarray(in_columns(lambda own: _coordinates(reparam, own), _NODES_IN_A_CALL, linked_values), np.float64)


@stage
def _held(reparam: Reparameterisation, centre: Real) -> Reparameterisation:
    return held_on_plateaus(reparam, centre)


class Tables(NamedTuple):
    """Everything that is known at some nodes before any sample is seen. The nodes lie along each last axis."""

    laws: list[Law]  # for each call's worth of nodes
    series: np.ndarray  # (panel · term, node)
    series_errors: np.ndarray  # (panel, node)
    log_priors: np.ndarray  # (prior, node), as densities in the coordinates
    linked_values: np.ndarray  # (free parameter, node)
    values: AtNodes

    @property
    def is_void(self) -> np.ndarray:
        """For each panel and node, whether the formula gave no number."""
        return self.series.reshape(-1, TERMS, self.series.shape[1]).min(axis=1) < _void() / (2 * TERMS)

    def chances_by(self, table: OddsTable, log_times: np.ndarray) -> np.ndarray:
        """The probability that a future failure comes before each of these times, shaped (time, node)."""
        return np.hstack([_chances_by(law, table, log_times) for law in self.laws])[:, : self.series.shape[1]]


class Tabulator:
    """Evaluates one law, some priors and some integrands, in the coordinates that a `reference` sample sets."""

    def __init__(self, models: list[Model], integrands: Integrands, reference: Lifetimes, truths: np.ndarray) -> None:
        self.reparam, self._models, self._integrands = Reparameterisation(models[0], reference), models, integrands
        self.true_points = coordinates_of(self.reparam, truths[:_NODES_IN_A_CALL].T)

    @cached_property
    def _held_reparam(self) -> Reparameterisation:
        return _held(self.reparam, np.median(self.true_points, axis=1))

    def _reparam_for(self, points: np.ndarray) -> Reparameterisation:
        model = self.reparam.model
        is_far = np.max(np.abs(points - np.median(self.true_points, axis=1, keepdims=True))) > _FAR_OUT
        return self._held_reparam if is_far and model.law.may_overflow and model.rests_on_prior else self.reparam

    def at(self, points: np.ndarray, panels: list[Panel]) -> Tables:
        """At points shaped (coordinate, node)."""
        reparam, count = self._reparam_for(points), points.shape[1]
        models = [replace(model, law=reparam.model.law) for model in self._models]
        filled = np.pad(points, ((0, 0), (0, -count % _NODES_IN_A_CALL)), mode="edge")
        calls = np.split(filled, filled.shape[1] // _NODES_IN_A_CALL, axis=1)
        laws, *others = zip(*(_at_nodes(reparam, models, self._integrands, call) for call in calls), strict=True)

        def joined(parts: Sequence[Any]) -> Any:
            return jax.tree.map(lambda *tables: np.concatenate(tables, axis=-1)[..., :count], *parts)

        return Tables(list(laws), *_series_for(list(laws), panels, count), *map(joined, others))


class _Call(NamedTuple):
    formula: Callable[..., tuple[Array, Array]]
    knots: _Knots
    panels: int  # the rest only fill the call


def _calls_for(panels: list[Panel]) -> list[_Call]:
    calls = []
    for is_failure, formula in ((True, _log_densities), (False, _log_survivals)):
        alike = [panel for panel in panels if panel.is_failure == is_failure]
        for first in range(0, len(alike), _PANELS_IN_A_CALL):
            own = alike[first : first + _PANELS_IN_A_CALL]
            filled = own + own[-1:] * (_PANELS_IN_A_CALL - len(own))
            conditions = {name: np.array([panel.conditions[name] for panel in filled]) for name in own[0].conditions}
            times = np.array([panel.knots for panel in filled])
            is_exact = np.array([panel.is_exact for panel in filled])
            calls.append(_Call(formula, _Knots(times, conditions, is_exact), len(own)))
    return calls


def _series_for(laws: list[Law], panels: list[Panel], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the errors at so many nodes, of which each law holds a call's worth."""
    real, first = jnp.result_type(float), 0
    coefficients, errors = np.empty((len(panels), TERMS, count), real), np.empty((len(panels), count), real)
    for call in _calls_for(panels):
        for start, law in zip(range(0, count, _NODES_IN_A_CALL), laws, strict=True):
            for table, found in zip((coefficients, errors), call.formula(law, call.knots, call.panels), strict=True):
                own = np.asarray(found)[: call.panels, ..., : count - start]
                table[first : first + call.panels, ..., start : start + _NODES_IN_A_CALL] = own
        first += call.panels
    return coefficients.reshape(-1, count), errors
