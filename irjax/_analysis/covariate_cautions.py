"""The usual mistakes with covariates: a wrong unit of temperature, a relation or a shape that does not hold, and
covariates that the data cannot tell apart."""

from collections.abc import Iterator

import numpy as np

from irjax._analysis.conditions import conditions_of
from irjax._analysis.levels import Levels, entangled, free_offsets
from irjax._classical.level_tests import LevelTests
from irjax._classical.maximum_likelihood import MaximumLikelihood, maximise_likelihood
from irjax._classical.resampling import Curve
from irjax._data.lifetimes import Lifetimes
from irjax._data.nonparametric import Rows
from irjax._laws.relations import Covariate
from irjax._model.model import Model
from irjax._model.status import Status
from irjax._running.stages import is_direct

_MOST_TESTED_ROWS = 1000  # more are thinned at random, since they would show departures too small to matter
_LEAST_OWN_SHARE = 0.02  # of a covariate's variance that the others do not explain; its error is then 7 times wider


def about_covariates(model: Model, data: Lifetimes, found: MaximumLikelihood | None = None) -> list[str]:
    covariates = conditions_of(model.law).covariates
    if not covariates or not is_direct(model, data):
        return []
    rows, found = Rows.of(data), found or maximise_likelihood(model, data)
    doubts = [doubt for covariate in covariates if (doubt := _about_unit(covariate, rows))]
    if (
        int(found.status) != Status.OK
        or data.recorded_until is not None
        or any(covariate.history for covariate in covariates)
    ):
        return doubts
    if len(together := entangled(model, rows, _LEAST_OWN_SHARE)) > 1:
        doubts.append(
            f"{' and '.join(together)} nearly move together in these data, so their effects are hard to tell apart. "
            "Answers far from the tested combinations are wide. Test another combination, or give one effect a prior."
        )
    some = np.random.default_rng(0).permutation(len(rows.count))[:_MOST_TESTED_ROWS]
    rows = rows.at(np.sort(some))
    return doubts + [doubt for covariate in covariates for doubt in _about_levels(model, covariate, rows, found)]


def _about_unit(covariate: Covariate, rows: Rows) -> str | None:
    tested = np.asarray(covariate.history or (rows.covariates or {}).get(covariate.column, ()))
    return covariate.doubt_about_unit(tested)


def _about_levels(model: Model, covariate: Covariate, rows: Rows, found: MaximumLikelihood) -> Iterator[str]:
    levels, name = Levels.of(covariate, rows, found.law), covariate.column
    has_shape = len(set(model.free) - set(model.law.effects)) > 1
    offsets = list(free_offsets(model, rows).values())
    tests = LevelTests(rows, Curve(found.law, rows.covariates), offsets, levels.of_rows, has_shape)
    if found_off := tests.of_relation():
        what = f"The relation {covariate.relation} of life to {name}"
        what = f"The fixed effect of {name}" if set(covariate.effects) & set(model.fixed) else what
        yield (
            f"{what} does not fit (p = {found_off.p_value:.1g}). At {levels.described(found_off.level)}, life is "
            f"{found_off.ratio:.2g} times what the other levels imply. If units fail in another way there, remove "
            "those rows. Otherwise try another relation."
        )
    if found_off := tests.of_shape():
        yield (
            f"The shape differs between the levels of {name} (p = {found_off.p_value:.1g}), and the model takes it to "
            f"be the same. At {levels.described(found_off.level)}, log lives spread {found_off.ratio:.2g} times as "
            f"widely as elsewhere. Remove those rows if units fail in another way there, or fit each level alone."
        )
