"""Any law, for groups whose lives are stretched by exp(spread · z), with a standard normal z for each group.

Each z is integrated out of the likelihood, so an engine sees only the shared parameters. At each of its nodes, every z
is then drawn from its conditional posterior. That makes the nodes a sample of all the unknowns together.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._data.covariates import Columns
from irjax._data.joining import GROUP, without_column
from irjax._data.lifetimes import Lifetimes
from irjax._errors import InputError
from irjax._existence.pooled import SPREAD, PooledRule, with_first_failures_censored
from irjax._existence.tails import PriorTails, TailRule
from irjax._laws.formulas import Formulas
from irjax._laws.law import Law
from irjax._laws.likelihood import log_likelihood
from irjax._laws.location_scale import LocationScale
from irjax._laws.parts import CoordinateSystem, Sufficiency, part
from irjax._laws.wrapping import InheritedPriors, InheritedSearch, InheritedTheory, inherits
from irjax._numerics.bounds import POSITIVE_NUMBERS, Bounds, Range
from irjax._numerics.checks import Real, Requirement, library
from irjax._numerics.normal import normal_log_density, normal_score
from irjax._numerics.pytrees import member_of, pytree, static
from irjax._numerics.sobol import further_coordinates
from irjax._regression.clocks import stretched
from irjax._regression.extended import Extended
from irjax._regression.group_integrals import Integral, over_range, range_with_mass
from irjax._running.loops import map_first

NEW_GROUP = -1.0
# Nodes in a coarse pass, and in the rule. These keep a group's integral within about 1e-4, or 3e-3 where it ends
# in a cliff. A mixture's integrand can have two peaks and a threshold's has an edge, so those get twice as many.
_PASS_NODES, _RULE_NODES = 16, 32
_FEWEST_SLOTS, _FEWEST_ROWS = 16, 128  # most files fit in these, and so share their programs


class GroupEffects(NamedTuple):
    """What is known of the groups at each node."""

    log_stretches: Array  # spread · z, shaped (slot, *nodes)
    log_likelihood: Array  # with every z integrated out
    error: Array  # a bound on that


@inherits(lambda own: own.law.inner.coordinates, CoordinateSystem)
class _Coordinates(CoordinateSystem):
    law: "Pooled"

    def bounds(self, name: str, data: Lifetimes) -> Bounds:
        """A bad group can fail before the typical threshold, so only the greatest age in the data bounds that."""
        if name == SPREAD:
            return POSITIVE_NUMBERS.bounds
        if name == self.law.threshold:
            last_seen = jnp.where(data.upper < jnp.inf, data.upper, data.lower)
            data = replace(data, upper=jnp.full_like(last_seen, jnp.max(last_seen)))
        return self.law.inner.coordinates.bounds(name, data)

    def requirements(self, data: Lifetimes) -> list[Requirement]:
        """Those of the covariates alone, since a group's effect can bring any failure beyond a fixed threshold."""
        return self.law.inner.coordinates.requirements(data) if self.law.effects else []


class _Search(InheritedSearch):
    law: "Pooled"
    simpler = ()

    def guesses(self, data: Lifetimes) -> dict[str, Array]:
        """The groups are guessed to differ by half as much as the failures' log times do."""
        law = self.law
        own = law.inner.search.guesses(data) if law.inner.free else {}
        count = max(map(len, own.values()), default=1)
        log_spread = jnp.log(CoordinateSystem(law).log_age_moments(data)[1] / 2)
        return own | ({SPREAD: jnp.full(count, log_spread)} if SPREAD in law.free else {})

    @property
    def has_shape(self) -> bool:
        return self.law.inner.search.has_shape


class _Theory(InheritedTheory):
    law: "Pooled"
    can_be_tested = False  # a mean depends on each z as well, which no path follows
    rule_is_conclusive = False

    @property
    def _innermost(self) -> LocationScale | None:
        """The law whose location and spread the rule speaks of, which a derived law has within it."""
        law: Any = self.law.in_use
        while not isinstance(law, LocationScale) and len(law.wrapped) == 1:
            law = law.inner
        return law if isinstance(law, LocationScale) else None

    def why_improper(self, flat: Collection[str]) -> str | None:
        if SPREAD in flat:
            return "the likelihood stays positive as spread goes to 0, where a prior that is flat in its log has no end"
        return self.law.inner.existence.why_improper(flat)

    def has_rule(self, priors: Mapping[str, PriorTails | None]) -> bool:
        is_covered = self._innermost is not None and priors.get(SPREAD, True) is not None
        return is_covered and self.law.inner.existence.has_rule(priors)

    def rule(self, data: Lifetimes, priors: Mapping[str, PriorTails | None], bounds: Mapping[str, Bounds]) -> TailRule:
        law, rows = self.law.inner, data
        if law.threshold is not None:
            starts_late = law.threshold in law.free or law.origin > 0
            law, rows = law.at({law.threshold: 0.0}), with_first_failures_censored(data, self.law.slots, starts_late)
        return PooledRule(self.law, self._innermost, data, priors, law.existence.rule(rows, priors, bounds))


class _Sufficiency(Sufficiency):
    law: "Pooled"

    def integrated_log_likelihood(self, data: Lifetimes) -> Array | None:
        if GROUP not in (data.covariates or {}):
            return None
        return jnp.sum(self.law.over_groups(data, lambda integral, _: integral.log_value), axis=0)


@inherits(lambda own: own.of_group, Formulas, but=("location", "threshold"))
@pytree
class Pooled(Extended):
    """Its parameters are those of the typical group, whose z is 0. Its formulas are those of one `group` in use."""

    count: Real = 0.0  # of the groups in the data
    slots: int = static(default=_FEWEST_SLOTS)  # at least that many
    most_rows: int = static(default=_FEWEST_ROWS)  # in any one group
    group: Real = NEW_GROUP  # the number of the group that answers are about
    log_stretch: Real = 0.0  # of that group's lives
    drawn: GroupEffects | None = None  # at the nodes of a posterior

    has_groups = True
    coordinates = part(_Coordinates)
    search = part(_Search)
    priors = part(InheritedPriors)
    existence = part(_Theory)
    sufficiency = part(_Sufficiency)

    @classmethod
    def of(cls, law: Law, rows_in_groups: np.ndarray) -> Self:
        """For groups with so many rows each. One may have none."""
        if SPREAD in law.parameters:
            raise InputError(
                f"Pooling adds the parameter {SPREAD}, which {law.name} has already. Rename the law's own."
            )
        slots, most_rows = _FEWEST_SLOTS, _FEWEST_ROWS
        while slots < len(rows_in_groups):
            slots *= 2
        while most_rows < rows_in_groups.max():
            most_rows *= 4
        return cls(law.values, law.logs, replace(law, values={}, logs={}), float(len(rows_in_groups)), slots, most_rows)

    @property
    def added(self) -> Mapping[str, Range]:
        return {SPREAD: POSITIVE_NUMBERS}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(super().batch_shape, np.shape(self.log_stretch))

    # One group's law. A law that is stretched by a clock alone would lack these formulas.

    @property
    def of_group(self) -> Law:
        return stretched(self.in_use, self.log_stretch)

    def log_scale(self) -> Array:
        """The typical group's, as the parameters are."""
        return self.in_use.log_scale()

    def moment(self, order: Real) -> Array:
        return self.in_use.moment(order) * jnp.exp(order * self.log_stretch)

    @property
    def subpopulations(self) -> tuple[tuple[Real, Law], ...]:
        return tuple((share, stretched(law, self.log_stretch)) for share, law in self.in_use.subpopulations)

    @property
    def from_origin(self) -> Law:
        return stretched(self.in_use.from_origin, self.log_stretch)

    @property
    def origin(self) -> Real:
        return 0.0 if self.threshold is None else self.in_use.origin * jnp.exp(self.log_stretch)

    @property
    def tail_equivalent(self) -> Law:
        own = self.in_use
        return self if own.tail_equivalent is own else stretched(own.tail_equivalent, self.log_stretch)

    def under(self, columns: Columns) -> Law:
        """Rows that name no group are of this law's own."""
        log_stretch = self.log_stretch
        if GROUP in columns and self.drawn is not None:
            table, numbers = self.drawn.log_stretches, jnp.asarray(columns[GROUP], dtype=int)
            log_stretch = table[numbers.reshape(numbers.shape[: numbers.ndim + 1 - table.ndim])]
        return stretched(self.inner.under(columns), log_stretch)

    def about(self, group: int) -> Self:
        """The same law, whose formulas are those of one of the groups in the data."""
        number = float(group) if np.ndim(self.group) == 0 else jnp.full_like(self.group, group)
        if self.drawn is None:
            return replace(self, group=number)
        table = self.drawn.log_stretches  # NumPy can slice it without compiling
        return replace(self, group=number, log_stretch=library(table).asarray(table)[..., group, :, :])

    @property
    def alone(self) -> Self:
        """For questions about this law's own group only. A large table of all the effects would slow each of them.

        A small one stays, so that a group's questions share the programs of those about all the groups.
        """
        return replace(self, drawn=None) if self.slots > _FEWEST_SLOTS else self

    # The integrals

    def _log_integrand(self, rows: Lifetimes) -> Callable[[Array], Array]:
        def at(z_values: Array) -> Array:
            log_stretch = self[SPREAD] * z_values
            # Without covariates, the law's own shorter ways to the likelihood apply.
            own = replace(self, log_stretch=log_stretch) if rows.covariates or self.breaks else None
            return log_likelihood(own or stretched(self.in_use, log_stretch), rows) + normal_log_density(z_values)

        return at

    def _greatest_effect(self, rows: Lifetimes) -> Array:
        """The z at which a threshold would reach the group's first failure."""
        shape = self.inner.batch_shape
        if self.threshold is None:
            return jnp.full(np.broadcast_shapes(shape, np.shape(self[SPREAD])), jnp.inf)
        first, origin = self.inner.coordinates.bounds(self.threshold, rows).upper, self.in_use.origin
        assert first is not None
        has_edge = jnp.broadcast_to((first < jnp.inf) & (origin > 0), shape)
        ratio = jnp.where(has_edge, first, 1.0) / jnp.where(has_edge, origin, 1.0)
        return jnp.where(has_edge, jnp.log(ratio) / self[SPREAD], jnp.inf)

    def _integral(self, rows: Lifetimes) -> Integral:
        has_edge, edge = self.threshold is not None, self._greatest_effect(rows)
        times = 2 if has_edge or self.search.is_irregular else 1
        law, fixed_rows, fixed_edge = jax.lax.stop_gradient((self, rows, edge))
        lowest, highest = range_with_mass(law._log_integrand(fixed_rows), fixed_edge, times * _PASS_NODES)
        highest = jnp.where(highest < fixed_edge, highest, edge) if has_edge else highest  # an edge moves the nodes
        return over_range(self._log_integrand(rows), lowest, highest, times * _RULE_NODES, has_edge)

    def over_groups(self, data: Lifetimes, summarise: Callable[[Integral, Array], Any]) -> Any:
        """summarise(a group's integral, its number) for each slot. A slot that holds no group may give zeros."""
        assert data.covariates is not None
        numbers, law = data.covariates[GROUP], replace(self, drawn=None, log_stretch=0.0)
        order = jnp.argsort(numbers, stable=True)  # so that any padding follows the rows that count
        starts = jnp.sum(numbers < np.arange(self.slots + 1)[:, None], axis=1)
        plain = replace(without_column(data, GROUP), count=data.weights, leaves_at=None, _unit=None)
        plain = jax.tree.map(jnp.asarray, plain)

        @jax.checkpoint
        def of_slot(slot: tuple[Array, Array, Array]) -> Any:
            number, start, end = slot
            places = start + np.arange(self.most_rows)
            rows = member_of(plain, order[jnp.minimum(places, jnp.maximum(end - 1, 0))])
            return summarise(law._integral(replace(rows, count=rows.count * (places < end))), number)

        return map_first(of_slot, (jnp.arange(self.slots), starts[:-1], starts[1:]), self.count)

    def completed(self, data: Lifetimes) -> Self:
        uniforms_of = further_coordinates(self.slots + 1, self.batch_shape)

        def draw(integral: Integral, number: Array) -> GroupEffects:
            log_stretch = self[SPREAD] * integral.quantile(uniforms_of(number + 1))
            return GroupEffects(log_stretch, integral.log_value, integral.error)

        table, log_values, errors = self.over_groups(data, draw)
        of_new_group = self[SPREAD] * normal_score(uniforms_of(0))
        own = jnp.where(self.group == NEW_GROUP, of_new_group, table[jnp.asarray(self.group, dtype=int)])
        return replace(self, log_stretch=own, drawn=GroupEffects(table, log_values.sum(axis=0), errors.sum(axis=0)))
