"""The posterior as users hold it."""

import html
from collections.abc import Sequence
from dataclasses import field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from irjax._analysis.answering import Fit, answer_all, first_fit, value_or_raise
from irjax._analysis.arviz_export import as_arviz, terms_at_draws
from irjax._analysis.bounding import unless_moved
from irjax._analysis.by_parameter import by_parameter
from irjax._analysis.cautions import (
    about_bounds,
    about_confounding,
    about_engine,
    about_examples,
    about_order,
    about_propriety,
    about_truncation,
    prior_influence,
)
from irjax._analysis.conditions import conditions_of, fleet_under
from irjax._analysis.predictive import Forecast, NextRecord, Prediction, Wait
from irjax._analysis.question_names import as_target
from irjax._analysis.remedies import examples_in
from irjax._analysis.resolving import resolve
from irjax._analysis.summaries import summary_questions, summary_table
from irjax._classical.balanced import needs_mle, with_mle
from irjax._data.fleet import Fleet, fleet_of_rows
from irjax._data.lifetimes import Lifetimes, as_lifetimes
from irjax._data.padding import padded
from irjax._decision.evidence import Evidence
from irjax._decision.futures import Future
from irjax._decision.questions import AboutTarget, Answer, Estimate, Exceeds, Interval, Question
from irjax._decision.replacement import BestReplacement, Replacement
from irjax._decision.running_units import FailureChances
from irjax._engines.chance import as_key
from irjax._engines.diagnostics import Diagnostics, WeightDiagnostics
from irjax._engines.engine import Engine
from irjax._engines.inference import choose_engine
from irjax._errors import InputError, NoAnswerError, whole_number
from irjax._families.builtin import title_of
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.status import void_unless_usable
from irjax._numerics.checks import Real, is_concrete, library, require
from irjax._numerics.pytrees import pytree
from irjax._posterior.joint import JointPosterior
from irjax._posterior.mode_targets import AboutMode
from irjax._posterior.targets import Target, age_requirement

if TYPE_CHECKING:
    import pandas as pd

USUAL_LIVES = ("quantile:0.1", "quantile:0.5")  # the targets where no one law has parameters to report


@pytree
class Posterior:
    """The result of `irjax.fit`: an immutable pytree. `status` holds a `Status`.

    On concrete input its methods raise an error when there is no number to give, and refine the
    quadrature until its error estimate passes. Under a transformation they give NaN instead, and
    `answer` tells why.
    """

    _data: Lifetimes  # as it was given; the data in `_reparam` may be padded
    _reparam: Reparameterisation
    _engine: Engine
    _joint: JointPosterior
    status: Array
    _age: Real | None = None
    _narrower: Fit | None = field(default=None, kw_only=True)  # where the bounded prior stands in for the default
    _shown: Lifetimes | None = field(default=None, kw_only=True)  # if answers are about only some rows of the data
    _has_data = True
    _has_one_law = True

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self._model.free)} in {self._model.name}, by {self.engine}>"

    @property
    def _fit(self) -> Fit:
        return Fit(self._reparam, self._engine, self._joint, self.status)

    @property
    def _model(self) -> Model:
        return self._reparam.model

    @property
    def _own_data(self) -> Lifetimes:
        """The rows that pictures show: one design's, or one group's."""
        return self._data if self._shown is None else self._shown

    @property
    def _running_units(self) -> Lifetimes:
        """The data whose survivors a forecast concerns, unless it is given others."""
        return self._reparam.data

    @property
    def _title(self) -> str:
        return title_of(self._model.name)

    @property
    def engine(self) -> str:
        """The name of the engine that computed it."""
        return self._engine.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that were estimated."""
        return self._model.free

    @property
    def propriety(self) -> str:
        """How it was decided that the posterior is proper: "proved", or "tested" numerically.

        For `from_draws` it is "not checked".
        """
        return self._model.propriety

    def _target(self, given: Any) -> Target:
        if isinstance(given, AboutMode):
            raise InputError(
                f"{type(given).__name__} concerns a system of failure modes. Fit one with irjax.fit_modes."
            )
        return as_target(given, self._model)

    def _named(self, question: Question) -> Question:
        if isinstance(question, AboutTarget):
            question = replace(question, target=self._target(question.target))
        return resolve(question, self._model)

    def _resolve(self, question: Question) -> Question:
        """The question as it is put to one posterior: checked, and about its units and their age."""
        question = self._named(question)._about(self._running_units, self._age)
        require(question._requirements())
        if needs_mle(question) and not (self._has_data and self._has_one_law):
            raise InputError("The balanced loss needs the MLE of one law from data. Choose another loss.")
        return with_mle(question, self._model, self._data)

    def _refitted(self, model: Model, data: Lifetimes, seed: int | Array) -> "Posterior":
        """By the same engine on the same number of nodes, as a pure function of the model and the data."""
        return fit_model(model, data, self._engine._frozen(), seed)

    def _warnings(self) -> list[str]:
        model = self._model
        if not is_concrete(self):
            return about_propriety(model)
        run, examples = self.diagnostics, examples_in(model)
        return [
            *([] if self._narrower is None else [about_bounds(model)]),
            *about_propriety(model, int(self.status)),
            *about_confounding(model),
            *about_truncation(model, self._data),
            *about_order(model, self._engine),
            *about_engine(self._engine, int(self.status)),
            *(
                about_examples(model, self._data, prior_influence(examples, self._joint.law, self._joint.nodes))
                if examples
                else []
            ),
            *([] if run is None else jax.device_get(run)._warnings()),
        ]

    def _answered(self, questions: list[Question], with_errors: bool = True) -> tuple[list[Answer], list[Fit]]:
        """The answers to questions that are resolved, and the fit that gave each."""
        answers, fits = answer_all(self._fit, questions, with_errors or self._narrower is not None)
        if self._narrower is not None:
            compared = zip(answers, answer_all(self._narrower, questions)[0], questions, strict=True)
            answers = [unless_moved(*case, self._model) for case in compared]
        return answers, fits

    def _plain_answers(self, questions: Sequence[Question], with_errors: bool = False) -> list[Answer]:
        """Of one concrete posterior, as NumPy arrays. Their Monte Carlo errors are computed only if they are wanted."""
        return jax.device_get(self._answered(list(map(self._resolve, questions)), with_errors)[0])

    def _value(self, answer: Answer, subject: str) -> Array:
        return value_or_raise(answer, subject)

    def at_age(self, age: Real | None) -> Self:
        """The same posterior, whose targets and predictions concern the further life of a unit that has reached `age`.

        That life has the reliability R(age + t) / R(age). Parameters and forecasts do not change. None means new.

        >>> posterior = irjax.fit("rayleigh", [1.0])  # H(t) = t² ρ, with ρ exponential
        >>> round(float(posterior.at_age(1.0).estimate("reliability:1")), 6)
        0.25
        """
        if age is not None and np.ndim(age):
            raise InputError("An age is one number. Map over several with jax.vmap.")
        require(age_requirement(age))
        if age is None or (is_concrete(age) and age == 0):
            return replace(self, _age=None)
        return replace(self, _age=jnp.full(self.status.shape, age, dtype=float) if self.status.ndim else 1.0 * age)

    def answers(self, questions: Sequence[Question]) -> list[Answer]:
        """Several answers, computed side by side. A missing number is NaN with a status, never an error."""
        if self.status.ndim:
            return _answers_of_batch(self, list(map(self._named, questions)))
        return self._answered(list(map(self._resolve, questions)))[0]

    def answer(self, question: Question) -> Answer:
        """The value, status and error of one question, such as an `Estimate` or an `Interval`."""
        return self.answers([question])[0]

    def estimate(self, target: Any, loss: Any = "squared") -> Array:
        """The value e that minimises E loss(e, target).

        Args:
            target: A name such as "beta" or "reliability:50", a `Target`, or a scalar function of the law.
            loss: A name such as "squared" or "linex:0.5", or a `Loss`.

        Returns:
            A scalar, or one value for each member of a batch of posteriors.

        >>> round(float(irjax.fit("inverse-rayleigh", [1.0, 1.0]).estimate(lambda law: law.theta**2)), 6)
        1.5
        """
        return self._value(self.answer(Estimate(target, loss)), f"The estimate of {target!r} under {loss!r}")

    def interval(self, target: Any, level: Real = 0.95, kind: str = "equal-tailed") -> tuple[Array, Array]:
        """The ends of a credible interval: "equal-tailed", or "hpd" for the shortest.

        Args:
            target: As for `estimate`.
            level: The posterior probability between the ends.
            kind: "equal-tailed" or "hpd".

        Returns:
            The lower and the upper end, each shaped as an estimate is.

        >>> [round(float(end), 4) for end in irjax.fit("inverse-rayleigh", [1.0]).interval("theta")]
        [0.0253, 3.6889]
        """
        ends = self._value(self.answer(Interval(target, level, kind)), f"The interval of {target!r}")
        return ends[..., 0], ends[..., 1]

    def probability(self, target: Any, above: Real) -> Array:
        """P(target > above). That one group lives longer than another is the event that their acceleration is above 1.

        >>> round(float(irjax.fit("inverse-rayleigh", [1.0]).probability("theta", above=1.0)), 4)  # 1 / e
        0.3679
        """
        return self._value(self.answer(Exceeds(target, 1.0 * above)), f"The probability for {target!r}")

    def summary(
        self, targets: Sequence[Any] | None = None, level: float = 0.95, kind: str = "equal-tailed"
    ) -> "pd.DataFrame":
        """Each target's posterior median and credible interval. A notebook shows this table for a posterior.

        Args:
            targets: As for `estimate`. By default, the free parameters.
            level: Of the intervals.
            kind: "equal-tailed" or "hpd".

        Returns:
            A row for each target, with its `median`, `lower` and `upper`. Chains add `r_hat` and `effective_size`,
            and any answer that is missing or doubtful a `note`.

        >>> irjax.fit("inverse-rayleigh", [1.0]).summary().round(3).loc["theta"].tolist()
        [0.693, 0.025, 3.689]
        """
        if not is_concrete(self) or self.status.ndim:
            raise InputError("A summary is of one concrete posterior. For a batch, use `estimate` and `interval`.")
        listed = self._usual_targets if targets is None else targets if isinstance(targets, list | tuple) else [targets]
        return summary_table(listed, self.answers(summary_questions(listed, level, kind)), self.diagnostics)

    @property
    def _usual_targets(self) -> Sequence[str]:
        return self.parameters

    def _repr_html_(self) -> str | None:
        if not is_concrete(self) or self.status.ndim:
            return None
        caption = f"{repr(self).strip('<>')}: medians and 95% equal-tailed intervals"
        return f"<p>{html.escape(caption)}</p>{self.summary().to_html(float_format='{:.4g}'.format, na_rep='')}"

    def predict(self, rank: int = 1, of: int | None = None, removals: Sequence[int] | None = None) -> Prediction:
        """The law of failure number `rank` among `of` future units: P(Y ≤ y) = E I_F(y)(rank, of - rank + 1).

        Args:
            rank: 1 for the first failure, 2 for the second, and so on.
            of: The number of units in the future test.
            removals: For a progressive future test, the survivors withdrawn at each failure. `of` may then be left out.

        Returns:
            A `Prediction`, whose methods give that law's quantiles, mean and intervals.

        >>> round(float(irjax.fit("rayleigh", [1.0]).predict(rank=1, of=4).median()), 6)
        0.5
        """
        return Prediction(self, Future.checked(rank, of, removals))

    def predict_independent_approximation(self, rank: int = 1, of: int = 1) -> Prediction:
        """Prakash's formula, which treats future units as independent under the predictive law.

        They are not, so its intervals are too narrow. It is here for comparison with the paper.
        """
        return Prediction(self, Future.checked(rank, of, None, independent=True))

    def forecast(self, horizon: Real, running: Lifetimes | None = None, *, renew: bool = False) -> Forecast:
        """The law of how many running units fail within a further `horizon`: E Σ Bernoulli(1 - R(a + h) / R(a)).

        Each runs on under its own covariates. If the data are of repaired units, every failure of each counts.

        Args:
            horizon: A further time, in the unit of the data.
            running: Its right-censored rows are the units. By default they are those of the data.
            renew: Whether a new unit replaces each one that fails, so that its failures count too.

        Returns:
            A `Forecast`, whose methods give the count's mean and bounds. `upper_bound` is the spares that suffice.

        >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 9])
        >>> forecast = irjax.fit("exponential", data).forecast(5.0)
        >>> round(float(forecast.mean()), 6), float(forecast.upper_bound(0.95))
        (3.0, 8.0)
        """
        return Forecast(self, self._fleet(running, renew), 1.0 * horizon)

    def failure_chances(self, horizon: Real, running: Lifetimes | None = None) -> Array:
        """For each row, the chance E (1 - R(a + h) / R(a)) that one of its running units fails within `horizon`.

        Args:
            horizon: A further time, in the unit of the data.
            running: As for `forecast`.

        Returns:
            A vector with an entry for each row. It is 0 for a row with no unit that still runs.

        >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 9])
        >>> irjax.fit("exponential", data).failure_chances(5.0).round(4).tolist()
        [0.0, 0.3333]
        """
        units = self._units(running)
        fleet, rows = fleet_of_rows(units)
        chances = self._value(self.answer(FailureChances(1.0 * horizon, fleet=fleet)), "The chances of failure")
        xp = library(chances, units)
        of_rows = xp.asarray(chances)[..., rows] * (units._running > 0)
        return of_rows if running is not None else of_rows[..., : len(self._data.lower)]

    def wait(self, rank: int = 1, running: Lifetimes | None = None, *, renew: bool = False) -> Wait:
        """The law of the time until `rank` more running units have failed.

        Args:
            rank: The number of further failures.
            running: As for `forecast`.
            renew: As for `forecast`.

        Returns:
            A `Wait`, whose methods give that time's quantiles and intervals.

        >>> data = irjax.Lifetimes.from_times([1.0, 1.0], failed=[1, 0], count=[1, 4])
        >>> round(float(irjax.fit("exponential", data).wait().median()), 4)
        1.25
        """
        return Wait(self, self._fleet(running, renew), whole_number(rank, "The number of further failures", 1))

    def next_record(self, rank: int = 1) -> NextRecord:
        """The law of further record number `rank`, which adds a Gamma(rank, 1) variable to H, or to -log F.

        >>> records = irjax.Lifetimes.from_records([1.0], "upper")
        >>> round(float(irjax.fit("exponential", records).next_record().median()), 4)
        2.0
        """
        return NextRecord(self, whole_number(rank, "The number of the further record", 1))

    def replacement(self, ratio: Real) -> Replacement:
        """The age a that minimises E (1 + (ratio - 1) F(a)) / ∫₀ᵃ R, if a failure costs `ratio` replacements.

        The part wears out if its failure rate rises between two successive ages of those at which 1%, 10%, 50% and 90%
        have failed. After `at_age`, every part is put in at that age, as after burn-in, and a is its further life.

        >>> posterior = irjax.fit("weibull", irjax.datasets.load("ball-bearings"))
        >>> round(float(posterior.replacement(5.0).age), 1), float(irjax.fit("exponential", [1.0]).replacement(5.0).age)
        (42.7, inf)
        """
        value = self._value(self.answer(BestReplacement(1.0 * ratio)), "The best age for replacement")
        return Replacement(*jnp.moveaxis(value, -1, 0))

    def _fleet(self, running: Lifetimes | None, renew: bool = False) -> Fleet | None:
        if running is None and not renew:
            return None
        return fleet_under(conditions_of(self._model.law), self._units(running), self._data._sampling, renew)

    def _units(self, running: Any) -> Lifetimes:
        if running is None:
            return self._running_units
        return conditions_of(self._model.law).applied_to(as_lifetimes(running))

    def log_marginal_likelihood(self) -> Array:
        """log ∫ likelihood · prior, where every prior is proper. Two models' differ by a log Bayes factor.

        >>> posterior = irjax.fit("exponential", [1.0], prior="scale=inverse-gamma:1,1")
        >>> round(float(jnp.exp(posterior.log_marginal_likelihood())), 6)
        0.25
        """
        if self._engine._stands_in:
            raise NoAnswerError(
                "There is no marginal likelihood: the importance weights were too uneven. Narrow a prior."
            )
        if not self._engine._gives_evidence:
            raise InputError(
                f"The engine {self.engine} gives no marginal likelihood. Fit one law with the engine importance."
            )
        if self.status.ndim:
            return jax.vmap(Posterior.log_marginal_likelihood)(self)
        return self._value(self.answer(Evidence(self._model)), "The marginal likelihood")

    def _drawn(self, key: Array, count: int) -> list[Array]:
        law = self._joint.sample(key, count)
        return [law[name] for name in self.parameters]

    def draws(self, count: int = 4000, seed: int | Array = 0) -> dict[str, Array]:
        """Draws of each free parameter, shaped (chain, draw).

        A sampler gives its own chains. The other engines give one chain of `count` independent draws from their nodes.
        """
        return by_parameter(_draws(self, whole_number(count, "The number of draws", 1), seed), self._model.law)

    @property
    def diagnostics(self) -> Diagnostics | WeightDiagnostics | None:
        """A sampler's R-hat, effective sample sizes and divergences, or how even the importance weights are.

        The engines in which chance has no part give None.
        """
        if not self._engine._is_random:
            return None
        if self.status.ndim:
            return jax.vmap(lambda member: member.diagnostics)(self)
        return self._joint.diagnose()

    def to_arviz(self) -> Any:
        """The draws as ArviZ data, with a sampler's `sample_stats`. This needs the `arviz` extra.

        Its `log_likelihood` has each row's term, so `arviz.loo` leaves out a row at a time, with all its units.
        The members of a batch lie along a dimension `member`, after `chain` and `draw`.
        """
        draws = self.draws()
        # A system's modes each have their own terms, and the rows of a pooled group are not independent.
        has_terms = self._has_data and set(draws) == set(self._model.free) and not self._model.law.has_groups
        terms = terms_at_draws(self._model.law, draws, self._data) if has_terms else None
        return as_arviz(draws, getattr(self._joint, "statistics", {}), terms, self.status.ndim)


def fit_model(model: Model, data: Lifetimes, engine: str | Engine = "auto", seed: int | Array = 0) -> Posterior:
    """The posterior with a status, and no error for a sample that has none."""
    chosen = choose_engine(engine, model, data._traits, data.entry is not None)
    return Posterior(data, *first_fit(Reparameterisation(model.seen_with(data), padded(data, model)), chosen, seed))


@jax.jit
def _answers_of_batch(posterior: Posterior, questions: list[Question]) -> list[Answer]:
    return jax.vmap(lambda member: member.answers(questions))(posterior)


@partial(jax.jit, static_argnums=1)
def _draws(posterior: Posterior, count: int, seed: int | Array) -> dict[str, Array]:
    if posterior.status.ndim:
        return jax.vmap(lambda member: _draws(member, count, seed))(posterior)
    drawn = zip(posterior.parameters, posterior._drawn(as_key(seed), count), strict=True)
    return {name: void_unless_usable(posterior.status, values) for name, values in drawn}
