"""One self-contained page about a fit: the answers, any warnings, pictures, tables, and last the diagnostics."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from irjax._analysis.conditions import conditions_of
from irjax._analysis.modes import System
from irjax._analysis.pooling import PooledPosterior
from irjax._analysis.posterior import Posterior
from irjax._analysis.predictive import Forecast, Prediction
from irjax._data.fleet import Fleet
from irjax._data.nonparametric import Rows
from irjax._data.sampling import Sampling
from irjax._findings.entries import Sections, TargetInterval
from irjax._findings.request import Request
from irjax._findings.results import FitResult, GroupsResult, NoFit, Result
from irjax._report import (
    component_plots,
    fleet_plots,
    group_plots,
    history_plots,
    life_plots,
    posterior_plots,
    stress_plots,
)
from irjax._report.canvas import image, name_unit, png
from irjax._report.fit_tables import fit_blocks, in_words
from irjax._report.groups import LIKELY_WORSE, Comparison, ranked_tables, shown_targets
from irjax._report.numerical_errors import numerical_blocks
from irjax._report.phrases import describe_target, name_at_age
from irjax._report.summary import summarise, summary_of
from irjax._report.tables import as_html


class _Picture(NamedTuple):
    caption: str
    draw: Callable[..., Any]

    def as_html(self, unit: str | None) -> str:
        def draw(panels: Any) -> None:
            self.draw(ax=panels[0])
            if unit:
                name_unit(panels[0], unit)

        try:
            picture = image(png(draw), self.caption)
        except (ArithmeticError, ValueError) as error:  # the answers must not be lost for the sake of one picture
            picture = as_html(f"This picture could not be drawn: {error}")
        return f"<figure>{picture}<figcaption>{html.escape(self.caption)}</figcaption></figure>"


def _picture(caption: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> _Picture:
    return _Picture(caption, partial(plot, *arguments, **options))


def _gallery(pictures: list[_Picture], unit: str | None) -> list[str]:
    return ['<div class="gallery">', *(picture.as_html(unit) for picture in pictures), "</div>"] if pictures else []


def _pictures_of_levels(posterior: Posterior, level: float) -> list[_Picture]:
    covariates, pictures = conditions_of(posterior._model.law).covariates, []
    if posterior._data._sampling.is_history:  # these show lives
        return []
    if covariates and len(Rows.of(posterior._own_data).cells()) <= stress_plots.MOST_LINES:
        caption = "If the model fits, each level's points lie along its line."
        pictures.append(_picture(caption, stress_plots.probability_by_level, posterior, level=level))
    for covariate in covariates:
        caption = f"How life changes with {covariate.column}" + (
            ", with the rest as in use" if len(covariates) > 1 else ""
        )
        pictures.append(_picture(f"{caption}.", stress_plots.life_stress, posterior, covariate.column, level=level))
    return pictures


def _main_pictures(request: Request, answers: Sections, posterior: Posterior, fleet: Fleet | None) -> list[_Picture]:
    level, pictures = request.level, _pictures_of_levels(posterior, request.level)
    is_pooled = isinstance(posterior, PooledPosterior)
    if not is_pooled and component_plots.has_components(posterior):
        pictures.append(
            _picture("The fitted law and its components.", component_plots.components, posterior, level=level)
        )
    horizons = [entry.horizon for entry in answers.forecasts if not entry.bounds.reason]
    if horizons:
        events = "Claims to expect under warranty" if request.warranty else "Failures to expect among the running units"
        expected = Forecast(posterior, fleet, max(horizons))
        pictures.insert(0, _picture(f"{events}, as time goes on.", fleet_plots.forecast, expected, level=level))
    if (policy := answers.replacement) and not policy.reason and policy.failure_cost_rate.value:
        caption = "What replacing at each age is expected to cost in the long run."
        pictures.insert(0, _picture(caption, fleet_plots.replacement, posterior, policy.ratio))
    of_pool = " The band is for a new group, and the data are those of all the groups." if is_pooled else ""
    if is_pooled:
        caption = (
            f"Each group against the typical one. It is orange if it is worse with {LIKELY_WORSE:.0%} probability."
        )
        pictures.insert(0, _picture(caption, group_plots.groups, posterior, level=level))
    if request.sampling.is_records:
        pictures.append(
            _picture("The records so far, and the next few.", history_plots.records, posterior, level=level)
        )
    if request.sampling is Sampling.REPAIRS:
        caption = "The failures of one unit by each age. If the curve bends upwards, the units are getting worse."
        pictures.append(_picture(caption, history_plots.mean_cumulative, posterior, level=level))
    else:
        caption = f"The share of units that survive to each age{' in use' if request.model.law.effects else ''}."
        pictures.append(_picture(caption + of_pool, life_plots.reliability, posterior, level=level))
    if isinstance(posterior, System):
        pictures.append(_picture("The failure rate of each mode.", life_plots.mode_hazards, posterior, level=level))
    if life_plots.has_points(posterior):
        caption = "If the model fits, the points lie along the line, mostly within the band."
        pictures.append(_picture(caption + of_pool, life_plots.probability, posterior, level=level))
    return pictures


def _ends(interval: TargetInterval) -> tuple[float, float]:
    return interval.bounds.lower.value, interval.bounds.upper.value


def _further_pictures(request: Request, answers: Sections, posterior: Posterior) -> list[_Picture]:
    level = request.level
    pictures = [
        _picture("The failure rate among units that reach each age.", life_plots.hazard, posterior, level=level)
    ]
    for interval in answers.intervals:
        target, ends = interval.target, _ends(interval)
        if interval.kind == "hpd" and ends[0] < ends[1] < float("inf"):
            estimates = {entry.loss: entry.value.value for entry in answers.estimates if entry.target == target}
            intervals = {entry.kind: _ends(entry) for entry in answers.intervals if entry.target == target}
            subject = describe_target(target, request.age)
            caption = f"The posterior of {subject}. The shading has {100 * level:g}% probability."
            pictures.append(
                _picture(caption, posterior_plots.draw_posterior, posterior, target, estimates, intervals, level)
            )
    for future, entry in zip(request.futures, answers.predictions, strict=True):
        if not entry.bounds.reason and entry.bounds.upper.value < float("inf"):
            caption = f"When failure {future.rank} among {future.of} units may come."
            pictures.append(_picture(caption, life_plots.predictive, Prediction(posterior, future), level=level))
    return pictures


def _pictures_of_chains(posterior: Posterior) -> list[_Picture]:
    caption, names = "Chains that have mixed form one level band.", posterior.parameters
    return [
        _picture(caption, posterior_plots.traces, posterior, name) for name in names if posterior._engine._is_sampler
    ]


def folded(title: str, parts: list[str]) -> list[str]:
    return [f"<details><summary>{html.escape(title)}</summary>", *parts, "</details>"] if parts else []


def as_warnings(warnings: Sequence[str]) -> list[str]:
    return [f'<div class="warning">{as_html(warning)}</div>' for warning in warnings]


def groups_section(request: Request, result: GroupsResult, unit: str | None, warnings: Sequence[str]) -> list[str]:
    """The HTML that compares groups which were fitted apart."""
    found = Comparison.of(result)
    assert found is not None
    target = next(iter(shown_targets(found, request.unasked)), None)
    picture = _picture(
        "The groups in the order of the table.", group_plots.separate_groups, found, target, request.level
    )
    tables = map(as_html, ranked_tables(found, request.unasked, request.level, unit))
    return [*tables, *as_warnings([*warnings, *result.warnings]), *_gallery([picture] if found.fits else [], unit)]


def fit_section(
    request: Request,
    result: Result,
    posterior: Posterior | None,
    fleet: Fleet | None,
    unit: str | None,
    warnings: Sequence[str] = (),
) -> list[str]:
    """The HTML for one fit, with any further `warnings`. Without a posterior it has no pictures."""
    if isinstance(result, NoFit):
        return [*map(as_html, summarise(result, request.unasked, unit)), *as_warnings(warnings)]
    summary, found = summary_of(result, request.unasked, unit), Comparison.of(result)
    fits = [result, *(mode.fit for mode in getattr(result, "modes", ()) if isinstance(mode.fit, FitResult))]
    targets = {*request.parameters, *(target for fit in fits for target in fit.answers.targets)}
    names = {target: name_at_age(target, request.age) for target in targets}
    main, further, chains = [], [], []
    if posterior is not None:
        main, further = (
            _main_pictures(request, result.answers, posterior, fleet),
            _further_pictures(request, result.answers, posterior),
        )
        chains = _pictures_of_chains(posterior)
    return [
        '<div class="summary">',
        *map(as_html, summary.answers),
        "</div>",
        *as_warnings([*warnings, *result.warnings]),
        *map(as_html, ranked_tables(found, request.unasked, request.level, unit) if found else ()),
        *map(as_html, [*summary.context, " ".join(summary.fitted + summary.verdicts)]),
        *_gallery(main, unit),
        "<h2>Details</h2>",
        *(as_html(in_words(block, names)) for block in fit_blocks(result, request.unasked)),
        *_gallery(further, unit),
        *folded(
            "Diagnostics and Monte Carlo errors",
            [*map(as_html, numerical_blocks(result, in_full=True)), *_gallery(chains, unit)],
        ),
    ]
