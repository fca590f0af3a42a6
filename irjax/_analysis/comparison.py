"""Ranking the families on one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import numpy as np

from irjax._analysis.candidates import chosen_models, distinct_names, with_priors
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.fitting import checked_fit
from irjax._analysis.remedies import mle_reason
from irjax._analysis.specification import shared_conditions
from irjax._classical.distances import Distances, distances_of, has_distances
from irjax._classical.goodness import REPLICATIONS, bootstrap_test, fit_for_test, is_tested_whole
from irjax._classical.maximum_likelihood import best_fit
from irjax._classical.nesting import charged_parameters
from irjax._data.lifetimes import Lifetimes
from irjax._engines.inference import engine_for_evidence
from irjax._errors import InputError, IrjaxError, whole_number
from irjax._laws.law import Law
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.threads import side_by_side

if TYPE_CHECKING:
    import pandas as pd

MOST_REPLICATIONS = 20_000


@dataclass(frozen=True)
class RankedModel:
    """A row of the ranking. A figure that it lacks is NaN, and the `note` says why."""

    model: str
    parameters: int
    log_likelihood: float = np.nan
    aicc: float = np.nan
    bic: float = np.nan
    p_value: float = np.nan
    note: str = ""
    log_marginal_likelihood: float | None = None  # these two are None if no prior was given
    bayes_factor: float | None = None
    aic: float = np.nan
    hqic: float = np.nan
    ks: float = np.nan
    w_star: float = np.nan
    a_star: float = np.nan
    estimates: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)

    def noting(self, *notes: str) -> Self:
        return replace(self, note="; ".join(filter(None, [self.note, *notes])))


class Ranked(NamedTuple):
    row: RankedModel
    law: Law | None = None  # at its MLE


def _assess(model: Model, data: Lifetimes, replications: int, seed: int) -> Ranked:
    tested = replications and is_tested_whole(data)
    found = jax.device_get(fit_for_test(model, data) if tested else best_fit(model, data))
    if int(found.status) != Status.OK:
        return Ranked(RankedModel(model.name, len(model.free), note=f"the MLE {mle_reason(found.status)}"))
    size, units, deviance = charged_parameters(model), data._sample_size, -2 * float(found.log_likelihood)
    p_value, note = bootstrap_test(model, data, replications, seed) if replications else (np.nan, "")
    ks, w_star, a_star = distances_of(found.law, data) if has_distances(data) else Distances()
    row = RankedModel(
        model.name,
        len(model.free),
        log_likelihood=-deviance / 2,
        aic=deviance + 2 * size,
        aicc=deviance + 2 * size * units / (units - size - 1) if units > size + 1 else np.nan,
        bic=float(deviance + size * np.log(units)),
        hqic=float(deviance + 2 * size * np.log(np.log(units))) if units > np.e else np.nan,
        ks=ks,
        w_star=w_star,
        a_star=a_star,
        p_value=p_value,
        estimates={name: float(found.law[name]) for name in model.free},
        standard_errors={name: float(found.standard_errors[name]) for name in model.free},
    )
    charged = f"the criteria count {size:g} parameters, since a component can sit anywhere"
    return Ranked(row.noting(charged if size > len(model.free) else "", note), found.law)


def _evidence(model: Model, data: Lifetimes, seed: int) -> tuple[float, str]:
    """The log marginal likelihood, or why there is none."""
    if improper := [name for name, is_proper in model.priors_for_evidence().items() if not is_proper]:
        return np.nan, f"a Bayes factor needs a proper prior on {' and '.join(improper)}"
    try:
        posterior = checked_fit(
            model, data, engine_for_evidence("auto", model, data._traits, data.entry is not None), seed
        )
        return float(posterior.log_marginal_likelihood()), ""
    except IrjaxError as error:
        return np.nan, f"it has no Bayes factor. {str(error).removesuffix('.')}"


def rank_models(
    data: Lifetimes,
    models: Sequence[Any] | None,
    fix: dict[str, Any],
    replications: int,
    seed: int,
    prior: Any,
    conditions: Conditions,
) -> list[Ranked]:
    if whole_number(replications, "The number of bootstrap replications", 0) > MOST_REPLICATIONS:
        raise InputError(f"At most {MOST_REPLICATIONS:,} bootstrap replications are allowed.")
    if data._is_exposure:
        raise InputError("Totals of exposure serve only the exponential law, so there is nothing to compare. Fit it.")

    chosen = with_priors(chosen_models(models, fix, conditions), prior)
    has_priors = bool(prior) or any(model.priors for model in chosen)

    def assessed(model: Model) -> Ranked:
        try:
            row, law = _assess(Model.of(model.law, {}), data, replications, seed)
            if has_priors:
                evidence, note = _evidence(model, data, seed)
                row = replace(row, log_marginal_likelihood=evidence).noting(note)
        except (ArithmeticError, TypeError, ValueError) as error:  # a user's formula may raise anything of the kind
            return Ranked(RankedModel(model.name, len(model.free), note=f"failed: {error}"))
        return Ranked(row, law)

    # The slowest start first, so that no thread is left with one at the end.
    slowest_first = sorted(range(len(chosen)), key=lambda index: -len(chosen[index].free))
    found = dict(zip(slowest_first, side_by_side(lambda index: assessed(chosen[index]), slowest_first), strict=True))
    rows, laws = zip(*(found[index] for index in range(len(chosen))), strict=True)
    rows = tuple(replace(row, model=name) for row, name in zip(rows, distinct_names(chosen), strict=True))
    ranked = map(Ranked, _with_bayes_factors(rows) if has_priors else rows, laws)
    return sorted(ranked, key=lambda own: np.nan_to_num([own.row.aicc, own.row.bic], nan=np.inf).tolist())


def _with_bayes_factors(rows: Sequence[RankedModel]) -> list[RankedModel]:
    logs = np.array([row.log_marginal_likelihood for row in rows], dtype=float)
    best = np.nanmax(logs) if np.isfinite(logs).sum() > 1 else np.nan  # one alone has nothing to be weighed against
    return [
        replace(row, log_marginal_likelihood=float(log), bayes_factor=float(np.exp(log - best)))
        for row, log in zip(rows, logs, strict=True)
    ]


def compare(
    data: Any,
    models: Sequence[Any] | None = None,
    *,
    fix: Mapping[str, Any] | None = None,
    prior: Any = None,
    replications: int = REPLICATIONS,
    seed: int = 0,
    covariates: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    steps: Mapping[str, Any] | None = None,
) -> "pd.DataFrame":
    """Fit each model by maximum likelihood, and rank them by AICc = -2 log L + 2 k n / (n - k - 1).

    Here n counts units. A model that cannot be fitted comes last, with the reason in its `note`.

    Args:
        data: `Lifetimes`, or a vector of failure times.
        models: Families, names or `Model` objects. The name "all" stands for every built-in law.
        fix: Values that are held in the models that have such a parameter.
        prior: For Bayes factors. It serves every model with a parameter of its name, or one, as in "weibull.shape".
        replications: The samples in a parametric bootstrap that refits and keeps the censoring. 0 skips that test.
        seed: For the bootstrap and for importance nodes.
        covariates: As for `fit`. They serve every model.
        at: As for `fit`.
        steps: As for `fit`.

    Returns:
        A row for each model: its `estimates` and `standard_errors`, the `log_likelihood`, `aic`, `aicc`, `bic` and
        `hqic`, and the test's `p_value`, of which a small one means a bad fit. A complete sample also gives the
        distances `ks`, `w_star` and `a_star`. With a `prior`, each model whose priors are all proper gets its
        `log_marginal_likelihood`, and its `bayes_factor` against the best of them.

    >>> irjax.compare(irjax.datasets.load("relief-times"), ["rayleigh", "frechet"], replications=0).model[0]
    'frechet'
    """
    import pandas as pd

    conditions, sample = with_conditions(data, *shared_conditions(models, covariates, at, steps))
    ranked = rank_models(sample, models, dict(fix or {}), replications, seed, prior, conditions)
    return pd.DataFrame([{key: x for key, x in vars(row).items() if x is not None} for row, _ in ranked])
