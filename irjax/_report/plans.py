"""A plan's sentences and tables, from its document."""

import math
from collections.abc import Iterator
from typing import Any

from irjax._report.phrases import chance, counted, exact, listed, rounded, rounded_off
from irjax._report.summary import describe_target
from irjax._report.tables import Table, figure, with_error

Document = dict[str, Any]
_SELDOM = 0.5  # a good product that passes less often than this calls for another plan
_WORTH_SAYING = 0.005  # a chance that a test gives no answer
_NORMAL_95, _TOO_WIDE = 1.96, math.log(1e6)
_ERRORS = "± marks a Monte Carlo standard error."


def _demonstration(plan: Document) -> Iterator[str]:
    length = "one life" if plan["lives"] == 1 else f"{plan['lives']:g} lives"
    if plan["time"] is not None:
        length = f"a time of {exact(rounded_off(plan['time'], upward=True, digits=4))}, which is {length}"
    allowed = f"at most {plan['failures']:,} may fail" if plan["failures"] else "none may fail"
    yield (
        f"To show a reliability of {100 * plan['reliability']:.10g}% with {100 * plan['confidence']:.10g}% confidence, "
        f"test {counted(plan['units'], 'unit')} for {length}. To pass, {allowed}."
    )
    if plan["pass_probability"] is not None:
        yield f"On what is known so far, the chance of passing is {chance(plan['pass_probability'])}."
    truths = listed([f"{100 * case['reliability']:.10g}%" for case in plan["passing"]], "or")
    chances = listed([chance(case["pass_probability"]) for case in plan["passing"]], "or")
    yield f"A product whose true reliability is {truths} passes with a chance of {chances}."
    if plan["pass_probability"] is not None and plan["pass_probability"] < _SELDOM:
        yield "So the product would more likely fail this test than pass it."
        best = max(plan["trade_off"], key=lambda test: test["pass_probability"])
        size = f"{best['units']:,} units" if best["units"] != plan["units"] else f"{best['lives']:g} lives"
        if best["failures"] > plan["failures"]:
            allowed, better = counted(best["failures"], "failure"), chance(best["pass_probability"])
            yield f"Allowing {allowed} takes {size}, and raises the chance to {better}."


def _factor(ratio: float) -> str:
    """With the digits that tell it from 1."""
    return rounded(ratio, 2 - math.floor(math.log10(ratio - 1)) if 1 < ratio < 2 else 2)


def _how_judged(plan: Document) -> str:
    if plan["criterion"] == "asymptotic":
        return "These figures rest on Fisher's information, which flatters a test with few failures."
    return f"These figures are from {plan['replications']:,} simulated tests that took no part in the search."


def _precision(plan: Document) -> Iterator[str]:
    stops = [f"the time {plan['end']:,.10g}"] if plan["end"] else []
    stops += [f"failure number {plan['failures']:,}"] if plan["failures"] else []
    until = " or ".join(stops) + (", whichever comes first" if len(stops) > 1 else "") or "all have failed"
    expected = f" About {rounded(plan['expected_failures'], 2)} are expected to fail." if plan["end"] else ""
    yield f"Test {counted(plan['units'], 'unit')} until {until}.{expected}"
    error = f" ± {100 * plan['probability_mcse']:.1f}" if plan["probability_mcse"] else ""
    sure = f"With {100 * plan['probability']:.1f}{error}% probability, the" if error else "The"
    yield (
        f"{sure} upper {100 * plan['level']:g}% bound of {describe_target(plan['target'])} will then be at most "
        f"{exact(plan['ratio'])} times the lower. The typical ratio is {_factor(plan['median_ratio'])}."
    )
    yield _how_judged(plan)


def _about_variance(plan: Document, where: str = "") -> Iterator[str]:
    subject, spread = describe_target(plan["target"]), _NORMAL_95 * math.sqrt(plan["median_variance"])
    if plan["signed"] or spread < _TOO_WIDE:
        within = f"± {rounded(spread, 2)}" if plan["signed"] else f"a factor of {_factor(math.exp(spread))} either way"
        yield f"The 95% bounds of {subject}{where} will typically lie within {within}."
    else:
        yield f"On this belief, the bounds of {subject}{where} will mostly be too wide to be of use."
    if plan["no_answer_probability"] >= _WORTH_SAYING:
        yield f"There is a chance of {chance(plan['no_answer_probability'])} that the test tells next to nothing."


def _more_or_less(ratio: float) -> str:
    if not math.isfinite(ratio):
        return "far more"
    return "about the same" if abs(ratio - 1) < 0.005 else f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'}"


def describe_removals(removals: list[int]) -> str:
    return listed([f"{count:,} at failure {place}" for place, count in enumerate(removals, 1) if count] or ["none"])


def _lasting(entry: Document) -> str:
    return (
        f"lasts {rounded(entry['duration'], 3)} on average" if entry["duration"] < math.inf else "has no mean duration"
    )


def _removals(plan: Document) -> Iterator[str]:
    yield (
        f"Test {counted(plan['units'], 'unit')} until failure number {plan['failures']:,}, and withdraw "
        f"{describe_removals(plan['removals'])}. The test {_lasting(plan)}."
    )
    yield from _about_variance(plan)
    plain = plan["type_ii"]
    if plain["removals"] == plan["removals"]:
        yield "That is plain Type-II censoring: no earlier removal was found to do better."
    else:
        yield (
            f"Type-II censoring, which withdraws all survivors at the last failure, leaves "
            f"{_more_or_less(plain['variance'] / plan['variance'])} variance, and {_lasting(plain)}."
        )
    yield _how_judged(plan)


def _allocated(entry: Document, covariate: str) -> str:
    pairs = zip(entry["allocation"], entry["stresses"], strict=True)
    return listed([f"{units:,} at {'' if place else f'{covariate} = '}{x:g}" for place, (units, x) in enumerate(pairs)])


def _accelerated(plan: Document) -> Iterator[str]:
    covariate, best, compromise = plan["covariate"], plan["best"], plan["compromise"]
    yield f"Test {plan['units']:,} units until the time {plan['end']:,.10g}: {_allocated(plan, covariate)}."
    yield f"About {listed([rounded(count, 2) for count in plan['expected_failures']])} are expected to fail."
    yield f"The chance that none fails at the lowest level is {chance(plan['no_failure_probability'][0])}."
    yield from _about_variance(plan, f" at {covariate} = {plan['in_use']:g}")
    if plan["stresses"][0] == plan["in_use"]:
        yield "Enough units fail in use that acceleration has little to add."
    name, other = ("A compromise", compromise) if len(plan["stresses"]) == 2 else ("The best plan", best)
    yield (
        f"{name} has {_allocated(other, covariate)}, and leaves {_more_or_less(other['variance'] / plan['variance'])} "
        "variance. Only a test with a middle level can show whether the relation holds."
    )
    yield _how_judged(plan)


def _variance(entry: Document) -> str:
    return with_error(entry["variance"], entry["variance_mcse"])


def _demonstration_tables(plan: Document) -> Iterator[Table]:
    keys = ["failures", "units", "lives", *(["pass_probability"] if plan["pass_probability"] is not None else [])]
    rows = [[figure(test[key], 10 if key == "units" else 4) for key in keys] for test in plan["trade_off"]]
    header = ["failures allowed", "units", "lives", "chance of passing"][: len(keys)]
    yield Table("Tests that show the same", header, rows, labels=0)


def _precision_tables(plan: Document) -> Iterator[Table]:
    size = next(iter(plan["trade_off"][0]))
    rows = [[figure(t[size], 8), f"{t['probability']:.3f}", figure(t["median_ratio"], 4)] for t in plan["trade_off"]]
    header = [size, "chance of meeting the goal", "typical ratio"]
    yield Table("Smaller and larger tests", header, rows, labels=0)


def _removal_tables(plan: Document) -> Iterator[Table]:
    rows = [
        [name, describe_removals(own["removals"]), _variance(own), with_error(own["duration"], own["duration_mcse"])]
        for name, own in (("best", plan), ("Type-II", plan["type_ii"]))
    ]
    every = "all " if plan["weighed"] == plan["schemes"] else ""
    note = f"Fisher's information was computed for {every}{counted(plan['weighed'], 'scheme')}."
    note += f" {len(plan['trade_off'])} were then simulated." if plan["criterion"] == "posterior" else ""
    header = ["scheme", "withdrawn", "variance" + (" of the log" if not plan["signed"] else ""), "mean duration"]
    yield Table("Schemes", header, rows, 2, [note, *([_ERRORS] if plan["variance_mcse"] else [])])


def _accelerated_tables(plan: Document) -> Iterator[Table]:
    keys = ("stresses", "allocation", "expected_failures", "no_failure_probability")
    for title, own in (("The best plan", plan["best"]), ("The compromise", plan["compromise"])):
        levels = zip(*(own[key] for key in keys), strict=True)
        rows = [[f"{x:g}", f"{units:,}", figure(failures, 4), f"{none:.4f}"] for x, units, failures, none in levels]
        note = f"The variance of {'' if plan['signed'] else 'the log of '}the target is {_variance(own)}."
        yield Table(title, [plan["covariate"], "units", "expected failures", "chance of none"], rows, 0, [note])


_KINDS = {
    "demonstration": (_demonstration, _demonstration_tables),
    "precision": (_precision, _precision_tables),
    "removals": (_removals, _removal_tables),
    "accelerated": (_accelerated, _accelerated_tables),
}


def plan_sentences(plan: Document) -> list[str]:
    return list(_KINDS[plan["plan"]][0](plan))


def plan_tables(plan: Document) -> list[Table]:
    return list(_KINDS[plan["plan"]][1](plan))
