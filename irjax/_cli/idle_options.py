"""Options that have no effect beside the others that were given. None of them may be dropped in silence.

The answers are right without them, so each is a warning, and a script that passes one keeps working.
"""

from argparse import Namespace
from collections.abc import Iterator

from irjax._classical.intervals import BOOTSTRAP_KINDS
from irjax._cli.shared import was_given
from irjax._findings.request import Request
from irjax._posterior.condition_targets import AgainstUse
from irjax._posterior.targets import Aged


def idle_in_request(options: Namespace, request: Request) -> Iterator[str]:
    """For `fit` and `sensitivity`, once the request holds the targets that will be answered."""
    targets = request.resolved_targets()
    if request.age:
        of_life = options.modes or any(isinstance(target, Aged) for target in targets.values())
        if not (of_life or request.futures or request.cost_ratio is not None):
            yield (
                "--age changes none of these answers. Parameters do not depend on it, and a forecast takes each "
                "running unit at its own age. Ask for a life, a reliability, a prediction or a replacement."
            )
        elif compared := [name for name, target in targets.items() if isinstance(target, AgainstUse)]:
            yield f"--age does not apply to {' or '.join(compared)}, which compares new units."
    if request.renews and not (request.horizons or (request.waits and not request.sampling.is_records)):
        yield "--renew applies to --forecast and --next, and changes none of these answers."
    if options.loss and not targets:
        yield "--loss applies to targets, and none is shown. Add a --target."


def idle_in_fit(options: Namespace, request: Request) -> Iterator[str]:
    yield from idle_in_request(options, request)
    if options.cost is not None and not request.horizons:
        yield "--cost applies to --forecast, and changes none of these answers."
    if options.brief and options.json:
        yield "--brief has no effect on --json, which always holds every answer."
    if was_given(options, "--resamples") and not set(request.confidence) & set(BOOTSTRAP_KINDS):
        yield "--resamples has no effect without --confidence bootstrap-p or bootstrap-t."
    if was_given(options, "--level") and not (request.targets or request.futures or request.horizons or request.waits):
        yield "--level has no effect, since a replacement has no bounds."


def idle_in_plan(options: Namespace) -> Iterator[str]:
    if options.kind != "demonstration":
        if options.criterion == "asymptotic" and options.replications is not None:
            yield "--replications simulates no test under --criterion asymptotic."
        return
    trades_time = options.units is not None or options.lives not in (None, 1)
    if options.shape is not None and not trades_time:
        yield "--shape has no effect on a test of one life. Give --lives or --units to trade units for time."
    if options.data is not None and options.belief is not None and options.life is not None:
        yield "The chance of passing follows --belief, and not the earlier data. Leave --belief out to use those."
    elif options.data is not None and not trades_time and options.life is None:
        yield "The earlier data have no effect on a test of one life. Give --life, --lives or --units."
