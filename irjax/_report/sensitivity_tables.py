"""The document of a sensitivity analysis, as tables for people."""

from typing import Any

from irjax._report.data_phrases import describe_line, describe_row, describe_units
from irjax._report.tables import Block, Table, figure, with_error


def leading(answers: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The answers shown in full: all that exist, except the ends of credible intervals if there are others."""
    existing = [answer for answer in answers if "reason" not in answer]
    return [answer for answer in existing if not answer["answer"].endswith((" lower", " upper"))] or existing


def _inputs(answer: dict[str, Any]) -> Table:
    rows = [
        [e["input"], figure(e["at"]), with_error(e["derivative"], e.get("mcse")), figure(e["elasticity"], 3)]
        for e in answer["inputs"]
    ]
    return Table(
        f"What moves {answer['answer']} = {figure(answer['value'])}", ["input", "at", "derivative", "elasticity"], rows
    )


def _observations(answer: dict[str, Any]) -> Table:
    rows = [
        [
            describe_line(e["line"]),
            describe_units(e["data"]) if "data" in e else describe_row(e["lower"], e["upper"]),
            figure(e["effect_of_dropping"], 3),
            figure(e["time_elasticity"], 3),
        ]
        for e in answer["observations"]
    ]
    header = ["line", "unit", "change if dropped", "elasticity in its time"]
    return Table(f"Observations that weigh most on {answer['answer']}", header, rows, 2)


def _summary(answers: list[dict[str, Any]]) -> Table:
    rows = [
        [a["answer"], a["inputs"][0]["input"], figure(a["value"]), figure(a["inputs"][0]["elasticity"], 3)]
        for a in answers
    ]
    return Table("Interval ends", ["answer", "moved most by", "value", "elasticity"], rows, 2)


def _sweep(sweep: dict[str, Any], shown: list[str]) -> Table:
    curves = [curve for curve in sweep["answers"] if curve["answer"] in shown]
    rows = [[figure(at), *(figure(curve["values"][index]) for curve in curves)] for index, at in enumerate(sweep["at"])]
    notes = [f"{curve['answer']}, at some points: {reason}." for curve in curves for reason in curve["reasons"]]
    return Table(f"Sweep of {sweep['input']}", [sweep["input"], *(curve["answer"] for curve in curves)], rows, 0, notes)


def _ranges(ranges: list[dict[str, Any]]) -> Table:
    rows = [
        [
            entry["answer"],
            end,
            ", ".join(f"{name} = {value:.4g}" for name, value in entry[f"{end}_at"].items()),
            figure(entry[end]),
        ]
        for entry in ranges
        for end in ("least", "greatest")
    ]
    notes = [f"The search for {entry['answer']} did not converge." for entry in ranges if not entry["converged"]]
    return Table(
        "Range over the box", ["answer", "end", "where", "value"], rows, 3, notes or ["Every search converged."]
    )


def sensitivity_blocks(document: dict[str, Any]) -> list[Block]:
    answers = document["answers"]
    shown = leading(answers)
    others = [answer for answer in answers if answer not in shown and "reason" not in answer]
    return [
        "An elasticity is the percent change in the answer for a 1% change in the input. All changes are first-order.",
        *(table for answer in shown for table in (_inputs(answer), _observations(answer)) if table.rows),
        *([_summary(others)] if others else []),
        *(f"No gradient for {a['answer']}: {a['reason']}." for a in answers if "reason" in a),
        *([_sweep(document["sweep"], [answer["answer"] for answer in shown])] if "sweep" in document else []),
        *([_ranges(document["ranges"])] if "ranges" in document else []),
        *(f"Warning: {warning}" for warning in document["warnings"]),
    ]
