"""Ranking the families on one data set."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from irjax._analysis.candidates import chosen_models, with_priors
from irjax._analysis.conditions import Conditions, with_conditions
from irjax._analysis.fitting import checked_fit
from irjax._analysis.remedies import mle_reason
from irjax._analysis.specification import shared_conditions
from irjax._classical.goodness import REPLICATIONS, bootstrap_test, fit_for_test, is_tested_whole
from irjax._classical.maximum_likelihood import best_fit
from irjax._classical.nesting import charged_parameters
from irjax._data.lifetimes import Lifetimes
from irjax._decision.evidence import EVIDENCE
from irjax._engines.inference import engine_for_evidence
from irjax._errors import InputError, IrjaxError, whole_number
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.threads import side_by_side

if TYPE_CHECKING:
    import pandas as pd

MOST_REPLICATIONS = 20_000
_NO_FIGURES = dict.fromkeys(["log_likelihood", "aicc", "bic", "p_value"], np.nan)


def _assess(model: Model, data: Lifetimes, replications: int, seed: int) -> dict[str, Any]:
    tested = replications and is_tested_whole(data)
    found = fit_for_test(model, data) if tested else best_fit(model, data)
    if int(found.status) != Status.OK:
        return {"note": f"the MLE {mle_reason(found.status)}"}
    size, units, deviance = charged_parameters(model), float(data.weights.sum()), -2 * float(found.log_likelihood)
    p_value, note = bootstrap_test(model, data, replications, seed) if replications else (np.nan, "")
    if size > len(model.free):
        note = "; ".join(
            filter(None, [f"AICc and BIC count {size:g} parameters, since a component can sit anywhere", note])
        )
    return {
        "log_likelihood": -deviance / 2,
        "aicc": deviance + 2 * size * units / (units - size - 1) if units > size + 1 else np.nan,
        "bic": float(deviance + size * np.log(units)),
        "p_value": p_value,
        "note": note,
    }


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
) -> list[dict[str, Any]]:
    if whole_number(replications, "The number of bootstrap replications", 0) > MOST_REPLICATIONS:
        raise InputError(f"At most {MOST_REPLICATIONS:,} bootstrap replications are allowed.")
    if data._is_exposure:
        raise InputError("Totals of exposure serve only the exponential law, so there is nothing to compare. Fit it.")

    chosen = with_priors(chosen_models(models, fix, conditions), prior)
    has_priors = bool(prior) or any(model.priors for model in chosen)

    def row(model: Model) -> dict[str, Any]:
        try:
            figures = _assess(Model.of(model.law, {}), data, replications, seed)
            if has_priors:
                figures[EVIDENCE], note = _evidence(model, data, seed)
                figures["note"] = "; ".join(filter(None, [figures["note"], note]))
        except (ArithmeticError, TypeError, ValueError) as error:  # a user's formula may raise anything of the kind
            figures = {"note": f"failed: {error}"}
        return {"model": model.name, "parameters": len(model.free)} | _NO_FIGURES | figures

    # The slowest start first, so that no thread is left with one at the end.
    slowest_first = sorted(range(len(chosen)), key=lambda index: -len(chosen[index].free))
    rows = dict(zip(slowest_first, side_by_side(lambda index: row(chosen[index]), slowest_first), strict=True))
    in_order = [rows[index] for index in range(len(chosen))]
    if has_priors:
        logs = np.array([row.get(EVIDENCE, np.nan) for row in in_order])
        best = np.nanmax(logs) if np.isfinite(logs).sum() > 1 else np.nan  # one alone has nothing to be weighed against
        for entry, log, factor in zip(in_order, logs, np.exp(logs - best), strict=True):
            entry |= {EVIDENCE: float(log), "bayes_factor": float(factor)}
    return sorted(in_order, key=lambda row: np.nan_to_num([row["aicc"], row["bic"]], nan=np.inf).tolist())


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

    `p_value` is from a parametric bootstrap that refits and keeps the censoring; a small one means a bad
    fit, and `replications=0` skips it. n counts units. `fix` applies to the models with such a parameter.
    A model that cannot be fitted comes last, with the reason in `note`. The name "all" stands for every built-in one.

    With a `prior`, each model whose priors are all proper gets its `log_marginal_likelihood`, and its `bayes_factor`
    against the best of them. A prior serves every model with a parameter of its name, or one, as "weibull.shape".
    Covariates are given as to `fit`, and serve every model.

    >>> irjax.compare(irjax.datasets.load("relief-times"), ["rayleigh", "frechet"], replications=0).model[0]
    'frechet'
    """
    import pandas as pd

    conditions, sample = with_conditions(data, *shared_conditions(models, covariates, at, steps))
    return pd.DataFrame(rank_models(sample, models, dict(fix or {}), replications, seed, prior, conditions))
