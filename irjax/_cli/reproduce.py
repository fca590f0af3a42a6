"""`irjax reproduce`."""

import sys
import time
from argparse import Namespace
from pathlib import Path

from irjax._cli.parser import PAPERS
from irjax._cli.shared import use_every_core
from irjax._errors import InputError
from irjax._report.tables import as_text

_FEWEST_REPLICATIONS, _MOST_REPLICATIONS = 50, 1_000_000


def run(options: Namespace) -> None:
    if not _FEWEST_REPLICATIONS <= options.replications <= _MOST_REPLICATIONS:
        raise InputError(f"--replications must be between {_FEWEST_REPLICATIONS} and {_MOST_REPLICATIONS:,}.")
    use_every_core()
    from irjax._papers.publish import publish, recompute, summary

    out, papers = Path(options.out), [options.paper] if options.paper else PAPERS
    out.mkdir(parents=True, exist_ok=True)
    for number, paper in enumerate(papers, 1):
        started = time.monotonic()
        print(f"[{number}/{len(papers)}] {paper}: computing", file=sys.stderr, flush=True)
        reproduction = recompute(paper, options.replications)
        publish(paper, reproduction, options.replications, out)
        print(f"[{number}/{len(papers)}] {paper}: done in {time.monotonic() - started:.0f} s", file=sys.stderr)
        print(as_text([f"== {out / paper / 'index.html'} ==", *summary(reproduction)]), end="\n\n", flush=True)
