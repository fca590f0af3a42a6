"""Groups, such as production lots, that share a law and differ in their scale of life."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.answering import Fit
from irjax._analysis.conditions import conditions_of
from irjax._analysis.covariate_cautions import about_covariates
from irjax._analysis.disagreement import about_disagreement, agreement_p_value
from irjax._analysis.fitting import checked_fit, with_earlier
from irjax._analysis.group_standings import groups_differ, probabilities_worse, ranking_frame, without_group_effects
from irjax._analysis.model_names import as_model
from irjax._analysis.posterior import USUAL_LIVES, Posterior
from irjax._analysis.sharing import Groups, Sharing, with_labels
from irjax._analysis.specification import takes_model
from irjax._data.covariates import label_of
from irjax._data.fleet import Fleet, survivors
from irjax._data.joining import EARLIER, GROUP, with_column, without_column
from irjax._data.lifetimes import Lifetimes
from irjax._decision.forecasts import AboutFleet, CountLaw, ExpectedFailures
from irjax._decision.questions import Answer, Question, respond_together
from irjax._engines.engine import Engine
from irjax._errors import InputError, unknown, warn
from irjax._model.model import Model
from irjax._model.status import void_unless_usable
from irjax._numerics.checks import is_concrete
from irjax._numerics.pytrees import pytree, static
from irjax._posterior.condition_targets import GroupScale
from irjax._posterior.targets import Target
from irjax._regression.pooled import Pooled
from irjax._running.stages import is_direct
from irjax._running.threads import side_by_side

if TYPE_CHECKING:
    import pandas as pd

_ROUGH_INTEGRALS = 0.02  # in the log-likelihood, for the rule on every other node. The whole rule is then far closer


def _about_group(fit: Fit, number: int) -> Fit:
    """The model says which group it is about too, so that a refinement stays with that group."""
    model = replace(fit.reparam.model, law=cast(Pooled, fit.reparam.model.law).about(number))
    reparam = replace(fit.reparam, model=model)
    law = cast(Pooled, fit.joint.law).about(number)
    return fit._replace(reparam=reparam, joint=replace(fit.joint, reparam=reparam, law=law))  # type: ignore[type-var]


@pytree
class GroupPosterior(Posterior):
    """The answers about one pooled group."""

    _has_one_law = False

    @property
    def _is_own_row(self) -> Array:
        return (self._reparam.data.covariates or {})[GROUP] == cast(Pooled, self._model.law).group

    @property
    def _running_units(self) -> Lifetimes:
        return replace(self._reparam.data, count=self._reparam.data.weights * self._is_own_row)

    @property
    def _own_data(self) -> Lifetimes:
        own = self._data._at_rows(np.flatnonzero(self._is_own_row[: len(self._data.lower)]))
        return without_column(without_column(own, GROUP), EARLIER)

    @property
    def _usual_targets(self) -> Sequence[str]:
        return USUAL_LIVES

    def _target(self, given: Any) -> Target:
        target = GroupScale() if isinstance(given, str) and given == "scale" else super()._target(given)
        if target._is_parameter:
            raise InputError(
                f"{given} is shared, so ask the pooled posterior for it. A group has its own scale and lives."
            )
        return target


class _ByLabel(Mapping[str, Posterior]):
    """Each group's posterior is made when it is looked up, since there can be thousands."""

    def __init__(self, pooled: "PooledPosterior") -> None:
        self._pooled, self._numbers = pooled, {label: number for number, label in enumerate(pooled._labels)}

    def __getitem__(self, label: Any) -> Posterior:
        pooled, number = self._pooled, self._numbers[label_of(label)]
        narrower = pooled._narrower and _about_group(pooled._narrower, number)
        return GroupPosterior(pooled._data, *_about_group(pooled._fit, number), pooled._age, _narrower=narrower)

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return f"<The posteriors of {len(self):,} groups>"


@pytree
class PooledPosterior(Posterior):
    """The result of `irjax.fit_pooled`: a `Posterior` of the shared parameters, and of every group's effect.

    Its parameters are those of the typical group, with `spread`. Its other targets and its predictions are for a new
    group, whose effect is not known. Its forecasts are for the running units of all groups together. Their `running`
    may be a dictionary by group; plain `Lifetimes` count as a new group.
    """

    _labels: tuple[str, ...] = static(default=())
    _has_one_law = False

    def __repr__(self) -> str:
        return f"<PooledPosterior of {len(self._labels):,} groups in {self._model.name}, by {self.engine}>"

    @property
    def groups(self) -> Mapping[str, Posterior]:
        """Each group's own posterior, by its label. It gives that group's scale, lives, predictions and forecasts."""
        return _ByLabel(self)

    @property
    def probability_worse(self) -> dict[str, Array]:
        """For each group, P(z < 0): the probability that its lives are shorter than the typical group's."""
        worse = probabilities_worse(cast(Pooled, self._joint.law), self._joint.nodes)
        worse = void_unless_usable(self.status[..., None], worse)
        return dict(zip(self._labels, jnp.moveaxis(worse, -1, 0), strict=False))

    @property
    def groups_differ(self) -> bool:
        """Whether the data show any difference between the groups, by a likelihood-ratio test at the 5% level."""
        self._require_single("groups_differ")
        return groups_differ(self._joint)

    def ranking(
        self, horizon: float | None = None, *, cost: float | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """The groups in one table, from the shortest lives to the longest, and their total in a last row.

        Args:
            horizon: A further time. With it, the table has the failures to expect among the running units.
            cost: Of one failure.
            level: Of all the bounds.

        Returns:
            The columns `units`, `failures`, `running`, `relative_life` with its bounds, and `probability_worse`. A
            horizon adds `expected`, `lower` and `upper`, and a cost adds `cost`.
        """
        self._require_single("ranking")
        if horizon is None:
            if cost is not None:
                raise InputError("A cost applies to the failures within a horizon. Give one.")
            return ranking_frame(self._joint, self._labels, self._numbered_data, level)
        ends = np.array([(1 - level) / 2, (1 + level) / 2])
        questions = [ExpectedFailures(1.0 * horizon), CountLaw(1.0 * horizon, ends, inverse=True)]
        has_units = np.bincount(self._numbers, np.asarray(self._data._running), len(self._labels)) > 0
        total = self._plain_answers(questions)
        by_group = self._answers_by_group(questions, [None] * len(self._labels))
        counts = [
            np.hstack([answer.value for answer in found]) if is_running else np.zeros(3)
            for found, is_running in zip([*by_group, total], [*has_units, True], strict=True)
        ]
        return ranking_frame(self._joint, self._labels, self._numbered_data, level, np.array(counts), cost)

    @property
    def _numbers(self) -> np.ndarray:
        return np.asarray((self._data.covariates or {})[GROUP], dtype=int)

    @property
    def _numbered_data(self) -> Lifetimes:
        """Without any earlier design's rows, and with each row's group."""
        return with_column(self._own_data, GROUP, self._numbers[: len(self._own_data.lower)])

    def _require_single(self, name: str) -> None:
        if not is_direct(self) or self.status.ndim:
            raise InputError(f"`{name}` takes one concrete posterior. Under a transformation, ask its `groups`.")

    def _answers_by_group(self, questions: Sequence[Question], fleets: Sequence[Fleet | None]) -> list[list[Answer]]:
        """With no Monte Carlo errors and no refinement, which for many groups would take far longer than the fit.

        A group's fleet is None for its own survivors. If it has no unit, questions about it get a status for an answer.
        """
        groups = self.groups
        named = list(map(groups[self._labels[0]]._named, questions))

        def answers(number: int) -> list[Answer]:
            own = groups[self._labels[number]]
            running = own._running_units
            fleet = fleets[number] or survivors(running)
            about = [replace(q, fleet=fleet) if isinstance(q, AboutFleet) else q for q in named]
            about = [question._about(running, own._age) for question in about]
            if own._narrower is not None:
                return jax.device_get(own._answered(about)[0])
            joint = replace(own._joint, law=cast(Pooled, own._joint.law).alone)  # type: ignore[type-var]
            return jax.device_get(respond_together(joint, own.status, about))

        return side_by_side(answers, range(len(self._labels)))

    def _units(self, running: Any) -> Lifetimes:
        if not isinstance(running, Mapping):
            return super()._units(running)
        units, labels = with_labels(running)
        for label in set(map(label_of, running)) - set(self._labels):
            raise InputError(f"{unknown('group', label, self._labels)} Give a new group's units as plain Lifetimes.")
        numbers = Groups(self._labels, self._numbers).numbered(labels)
        return with_column(conditions_of(self._model.law).applied_to(units), GROUP, numbers)

    def _warnings(self) -> list[str]:
        drawn = cast(Pooled, self._joint.law).drawn
        if not is_concrete(self) or drawn is None:
            return super()._warnings()
        error = np.nansum(np.exp(np.asarray(self._joint.nodes.log_weight)) * np.asarray(drawn.error))
        rough = (
            f"The integrals over the groups' effects may be off by {error:.1g} in the log-likelihood, so these answers "
            "are rough. The groups differ far more than the units within one do: fit each on its own."
        )
        return super()._warnings() + ([rough] if error > _ROUGH_INTEGRALS * len(self._labels) ** 0.5 else [])


def checked_pool(
    model: Model, data: Lifetimes, sharing: Sharing, engine: str | Engine, seed: int | Array
) -> PooledPosterior:
    assert sharing.groups is not None
    if data._sampling.is_records:
        raise InputError("Each series of records is one history, so it cannot be pooled. Fit each on its own.")
    if len(sharing.groups.labels) < 2 and sharing.earlier is None:
        raise InputError(
            f"All the units are in the group {sharing.groups.labels[0]}. Pooling needs two groups or more."
        )
    posterior = checked_fit(model, sharing.joined(data), engine, seed)
    return PooledPosterior(**vars(replace(posterior, _shown=data)), _labels=sharing.groups.labels)


@takes_model
def fit_pooled(
    family: Any,
    data: Any,
    groups: Sequence[Any] | None = None,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    engine: str | Engine = "auto",
    seed: int | Array = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
    earlier: Any = None,
    borrow: str | Sequence[str] | None = None,
) -> PooledPosterior:
    """Fit groups whose lives are stretched by exp(spread · z), with z standard normal: S(t | z) = S(t exp(-spread z)).

    Each z is integrated out, so the posterior is of the law's parameters and `spread`. The default prior of `spread`
    is exponential with mean 1. The other arguments are those of `fit`.

    Args:
        family: The law of the typical group, whose z is 0.
        data: A dictionary with a sample for each group, as `read_groups` gives it, or one sample.
        groups: For one sample, a label for each row. The labels are constants, even under `jit`.
        earlier: As for `fit`. It counts as one more group, or as several if it is a dictionary.

    Returns:
        A `PooledPosterior`, which answers as a `Posterior` does. Its `groups` map each label to that group's posterior.

    >>> lots = {"a": [5.0, 7.0, 8.0, 11.0], "b": [6.0, 9.0, 10.0, 12.0], "c": [1.0, 2.0, 2.5, 3.0]}
    >>> pooled = irjax.fit_pooled("weibull", lots)
    >>> list(pooled.ranking().index), bool(pooled.probability_worse["c"] > 0.9)
    (['c', 'a', 'b', 'total'], True)
    """
    if isinstance(data, Mapping) == (groups is not None):
        raise InputError("Give either a dictionary of samples, or one sample and a group for each of its rows.")
    data, labels = with_labels(data) if groups is None else (data, groups)
    conditions, sample, older = with_earlier(data, covariates, at, steps, earlier, borrow)
    sharing = Sharing(Groups.of(labels), older)
    if len(labels) != len(sample.lower):
        raise InputError(f"There are {len(sample.lower)} rows but {len(labels)} groups. Give a label for each row.")
    posterior = checked_pool(as_model(family, fix, prior, conditions, sharing), sample, sharing, engine, seed)
    warnings = posterior._warnings() + about_covariates(posterior._model, sample)
    if older is not None and is_direct(posterior):
        model, adjusted = without_group_effects(posterior._joint)
        warnings += about_disagreement(model, agreement_p_value(model, adjusted, len(sample.lower)), older.borrowed)
    for warning in warnings:
        warn(warning)
    return posterior
