"""`irjax elicit`."""

import re
from argparse import Namespace

from irjax._analysis.names import assignments, number
from irjax._cli.shared import emit
from irjax._errors import InputError
from irjax._report.tables import Table, figure
from irjax._sensitivity.elicitation import Statement, elicit

_USAGE = "--belief takes TARGET=LOW:HIGH or TARGET=LOW:HIGH@LEVEL, such as reliability:500=0.80:0.95@0.9"


def _statement(text: str) -> Statement:
    parts = re.fullmatch(r"([^=]+)=([^:]+):([^@]+)(?:@(.+))?", text)
    if parts is None:
        raise InputError(f"{_USAGE}; got {text!r}.")
    return Statement(parts[1].strip(), *(number(part, text) for part in parts.groups("0.9")[1:]))


def run(options: Namespace) -> None:
    if not options.belief:
        raise InputError(f"Give a belief. {_USAGE}.")
    statements = [_statement(text) for text in options.belief]
    found = elicit(options.model, statements, fix=assignments(options.fix, "--fix"))
    beliefs = [
        {"target": statement.target, "level": statement.level, "lower": lower, "upper": upper}
        for statement, (lower, upper) in zip(statements, found.intervals, strict=True)
    ]
    rows = [[belief["target"], *(figure(belief[key]) for key in ("level", "lower", "upper"))] for belief in beliefs]
    flags = [
        "--model",
        options.model,
        *(f"--fix {text}" for text in options.fix),
        *(f"--prior {text}" for text in found.text),
    ]
    note = "The search converged." if found.converged else "The search met the beliefs but did not fully converge."
    if not found.meets_beliefs:
        note = "This is the nearest prior. Use it if these intervals are close enough to what you believe."
    table = Table("What this prior believes", ["target", "level", "lower", "upper"], rows, notes=[note])
    document = {"model": options.model, "prior": found.text, "intervals": beliefs, "converged": found.converged}
    emit(
        options,
        document | {"meets_beliefs": found.meets_beliefs},
        [f"Use it with: irjax fit DATA {' '.join(flags)}", table],
    )
