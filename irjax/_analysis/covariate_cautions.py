"""The usual mistakes with covariates: a wrong unit of temperature, a relation or a shape that does not hold, and
covariates that the data cannot tell apart."""

from collections.abc import Iterator

import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._analysis.levels import Levels, entangled, free_offsets
from irjax._classical.level_tests import LevelTests, LifeDeparture, ShapeDeparture
from irjax._classical.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._classical.resampling import Curve
from irjax._data.covariates import FACTOR
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._regression.extended import Extended
from irjax._regression.relations import Covariate
from irjax._running.stages import is_direct

_MOST_TESTED_ROWS = 1000  # more are thinned at random, since they would show departures too small to matter
_SIGNIFICANCE = 0.01  # of each of the two tests, over all covariates, since a fit should seldom raise a false alarm
_LEAST_OWN_SHARE = 0.02  # of a covariate's variance that the others do not explain; its error is then 7 times wider


def about_covariates(model: Model, data: Lifetimes, found: MaximumLikelihood | None = None) -> list[str]:
    covariates = conditions_of(model.law).covariates
    if not covariates or not is_direct(model, data):
        return []
    rows = Rows.of(data)
    warnings = [warning for covariate in covariates if (warning := _about_unit(covariate, rows))]
    if isinstance(model.law, Extended):  # the tests below would take differences between groups or designs for faults
        return warnings
    found = found or maximise_likelihood(model, data)
    if (
        int(found.status) != Status.OK
        or data.recorded_until is not None
        or data._is_exposure
        or any(covariate.history for covariate in covariates)
    ):
        return warnings
    if len(together := entangled(model, rows, _LEAST_OWN_SHARE)) > 1:
        warnings.append(
            f"{' and '.join(together)} nearly move together in these data, so their effects are hard to tell apart. "
            "Answers far from the tested combinations are wide. Test another combination, or give one effect a prior."
        )
    some = np.random.default_rng(0).permutation(len(rows.count))[:_MOST_TESTED_ROWS]
    rows = rows.at(np.sort(some))
    return warnings + [warning for covariate in covariates for warning in _about_levels(model, covariate, rows, found)]


def _about_unit(covariate: Covariate, rows: Rows) -> str | None:
    tested = np.asarray(covariate.history or (rows.covariates or {}).get(covariate.column, ()))
    return covariate.warning_about_unit(tested)


def _about_levels(model: Model, covariate: Covariate, rows: Rows, found: MaximumLikelihood) -> Iterator[str]:
    levels = Levels.of(covariate, rows, found.law)
    has_shape = len(set(model.free) - set(model.law.effects)) > 1
    offsets = list(free_offsets(model, rows).values())
    tests = LevelTests(rows, Curve(found.law, rows.covariates), offsets, levels.of_rows, has_shape)
    significance = _SIGNIFICANCE / len(conditions_of(model.law).covariates)
    if life := tests.of_relation(significance):
        yield _about_relation(model, covariate, levels, life)
    if shape := tests.of_shape(significance):
        yield _about_shape(covariate, levels, shape)


def _about_relation(model: Model, covariate: Covariate, levels: Levels, found: LifeDeparture) -> str:
    what = f"The relation {covariate.relation} of life to {covariate.column}"
    what = f"The fixed effect of {covariate.column}" if set(covariate.effects) & set(model.fixed) else what
    advice = "Try another relation, and look for another way of failing at the harsher levels."
    if found.level == len(levels.names) - 1:
        advice = "If units fail in another way there, remove those rows. Otherwise try another relation."
    return (
        f"{what} does not fit (p = {found.p_value:.1g}). At {levels.described(found.level)}, life is "
        f"{found.ratio:.2g} times what the other levels imply. {advice}"
    )


def _about_shape(covariate: Covariate, levels: Levels, found: ShapeDeparture) -> str:
    """The level that differs from the rest may be the only sound one, so the advice follows the physics instead."""
    least, most = min(found.spreads.values()), max(found.spreads.values())
    is_wide = {level: spread > np.sqrt(least * most) for level, spread in found.spreads.items()}
    wide, narrow = (
        f"{covariate.column} = {' and '.join(levels.names[level] for level in is_wide if is_wide[level] == side)}"
        for side in (True, False)
    )
    advice = f"Early failures widen a level, so look for those at {wide}, and fit them as a failure mode of their own."
    if covariate.relation != FACTOR and is_wide[min(is_wide)]:
        advice = (
            "The mildest level is the nearest to use, so keep it. If units fail in another way at "
            f"{narrow}, remove those rows."
        )
    return (
        f"The shape differs between the levels of {covariate.column} (p = {found.p_value:.1g}), and the model takes it "
        f"to be the same. At {wide}, log lives spread up to {most / least:.2g} times as widely as at {narrow}. "
        f"{advice} Otherwise fit each level alone."
    )
