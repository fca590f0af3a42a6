"""The groups of options that several commands take. Like the parser, this module imports nothing heavy."""

import os
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from irjax._errors import InputError
from irjax._families.builtin import DEFAULT_MODELS, FORMS, MODELS, names_a_file, split_model

LOSSES_HELP = (
    "squared, absolute, linex:A, relative-linex:A, entropy, general-entropy:C, precautionary, degroot, "
    "minimum-expected, balanced:W"
)
TARGETS_HELP = (
    "a parameter, inverse_PARAMETER, scale, reliability:T, hazard:T, quantile:P, mean, restricted-mean:T, "
    "failures:T, hazard-ratio:T1,T2, moment:ORDER, cv, entropy, renyi:ORDER"
)
_AGAINST_USE = "acceleration:COLUMN:VALUE, outlives:COLUMN:VALUE"
_RELATIONS = "arrhenius (from Celsius), arrhenius-kelvin, arrhenius-fahrenheit, power, linear or factor"
FORMS_HELP = f"{', '.join(FORMS[:-1])}, or your own as {FORMS[-1]}"
_KINDS = "failed, right, left, interval, or removed for a survivor that no longer runs"
DATA_HELP = "a CSV, text, xlsx, Parquet, Stata, SAS or SPSS file, - for standard input, or a bundled data set's name"


def seed_number(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**31:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to {2**31 - 1}")
    return int(text)


def _model_name(text: str) -> str:
    try:
        parts = list(map(_model_name, split_model(text)[1]))
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    if not parts and text not in MODELS and not names_a_file(text):
        raise ArgumentTypeError(f"invalid choice: {text!r} (choose from {', '.join(MODELS)}, or give {FORMS_HELP})")
    return text


class _ChooseLaw(Action):
    """--model LAW sets the law, and --model MODE=LAW adds one failure mode's to `laws_of_modes`."""

    def __call__(self, parser: ArgumentParser, options: Namespace, text: Any, flag: str | None = None) -> None:
        mode, equals, law = text.partition("=")
        names_mode = equals and not (names_a_file(text) and os.path.exists(text.rpartition(":")[0]))
        try:
            law = _model_name(law.strip() if names_mode else text)
        except ArgumentTypeError as error:
            raise ArgumentError(self, str(error)) from None
        if names_mode:
            options.laws_of_modes = options.laws_of_modes | {mode.strip(): law}
        else:
            options.model, options.has_model = law, True


def add_repeated(group: Any, flag: str, metavar: str, description: str, **options: Any) -> None:
    group.add_argument(flag, metavar=metavar, action="append", default=[], help=f"{description} (repeats)", **options)


def add_reading(parser: ArgumentParser, by: bool = True, chains: bool = False, for_plan: bool = False) -> None:
    """A plan has an --end and --failures of its own, and no forecast to test."""
    group = parser.add_argument_group(
        "reading the data", "A COLUMN is a name or a number. Most files need none of these."
    )
    group.add_argument("--time", metavar="COLUMN", help="the column of times, or all if every cell is one")
    group.add_argument("--lower", metavar="COLUMN", help="the age at which each unit was last seen working")
    group.add_argument("--upper", metavar="COLUMN", help="the age by which it had failed")
    group.add_argument(
        "--survivors", metavar="COLUMN", help="a list of survivors' times or, beside a time, how many left at it"
    )
    group.add_argument("--status", metavar="COLUMN", help="the column that tells failures from survivors, or none")
    add_repeated(group, "--failed", "VALUE", "the status that means a failure, or a failure mode to analyse")
    group.add_argument("--codes", metavar="CODE=KIND,...", help=f"what each status means: {_KINDS}")
    group.add_argument(
        "--removed", metavar="COLUMN", help="dates, counts or, as COLUMN=VALUE, marks of units that left"
    )
    group.add_argument("--count", metavar="COLUMN", help="the column of units in each row, or none")
    group.add_argument("--inspected", metavar="COLUMN", help="the units inspected once, of which --count had failed")
    group.add_argument("--at-risk", metavar="COLUMN", help="the units running just before each row's --count failures")
    group.add_argument("--remaining", metavar="COLUMN", help="the units running just after them")
    group.add_argument(
        "--exposure", metavar="COLUMN", help="each row's total time at risk, in which --count failed; exponential only"
    )
    group.add_argument("--wide", metavar="NAME", help="each column holds the lives at the value of NAME in its heading")
    group.add_argument(
        "--id", metavar="COLUMN", help="rows with the same value are one unit, which may be repaired; or none"
    )
    group.add_argument("--records", choices=["lower", "upper"], help="the times are successive record values")
    group.add_argument("--rank", metavar="COLUMN", help="in a ranked-set sample, each time's rank in its set")
    group.add_argument("--set-size", metavar="K", help="the number of units in each ranked set")
    group.add_argument("--drop-missing", action="store_true", help="leave out the rows that lack a covariate")
    group.add_argument("--warranty", metavar="AGE", help="the age up to which returns are recorded, or none")
    group.add_argument(
        "--recorded-until", metavar="COLUMN", help="each unit is here only since it failed by this; or one date or age"
    )
    group.add_argument("--entry", metavar="COLUMN", help="the age at which each unit came under observation, or none")
    start = "the date or year in which each life began"
    start += "; or, as NAME=VALUE, where the chains of rwmh with --step start (repeats)" if chains else ""
    group.add_argument("--start", metavar="COLUMN", action="append", default=[], help=start)
    if not for_plan:
        group.add_argument("--end", metavar="COLUMN", help="the date or year in which it ended")
        group.add_argument("--failures", metavar="COLUMN", help="a list of failure times; COLUMN+COUNT adds counts")
        group.add_argument("--cut-off", metavar="DATE", help="use what was known then, and test a forecast on the rest")
    group.add_argument("--as-of", metavar="DATE", help="the end for units that have none, or a column of such dates")
    group.add_argument("--dates", choices=["dmy", "mdy", "ymd"], help="the order, where no date in the file settles it")
    group.add_argument(
        "--unit", choices=["days", "hours", "weeks", "months", "years"], help="of times from dates (default: days)"
    )
    group.add_argument("--suspensions", metavar="FILE", help="a second file, of units that had not failed")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark: . or ,")
    if by:
        group.add_argument("--by", metavar="COLUMN", help="treat each value of this column as its own sample")


def add_model(
    parser: ArgumentParser, prior: bool = True, default: str = DEFAULT_MODELS[0], by_mode: bool = False
) -> Any:
    group = parser.add_argument_group("the model")
    laws = f"{', '.join(MODELS)}, {FORMS_HELP} (default: %(default)s)"
    if by_mode:
        laws += ". With --modes, MODE=LAW here, and MODE.NAME= in --fix and --prior, concern one failure mode"
    parser.set_defaults(laws_of_modes={}, has_model=False)
    choice: dict[str, Any] = {"action": _ChooseLaw} if by_mode else {"type": _model_name}
    group.add_argument("--model", default=default, metavar="NAME", help=laws, **choice)
    add_repeated(group, "--fix", "NAME=VALUE", "hold a parameter at a known value, as in lam=0.7")
    if prior:
        add_repeated(
            group,
            "--prior",
            "PRIOR",
            "jeffreys (default), bounded, quasi:D, hierarchical:C, or NAME= followed by gamma:SHAPE,RATE, "
            "inverse-gamma:SHAPE,RATE, root-inverse-gamma:SHAPE,RATE, lognormal:LOC,SCALE, normal:LOC,SCALE, "
            "uniform:LOW,HIGH, beta:A,B or, for few failures or none, weibayes",
        )
    return group


def add_covariates(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("covariates", "They stretch time. Every answer is for the conditions of use.")
    add_repeated(group, "--covariate", "COLUMN:RELATION", f"a stress or a grouping; the relation is {_RELATIONS}")
    add_repeated(group, "--at", "COLUMN=VALUE", "its value or level in use")
    add_repeated(group, "--steps", "COLUMN=TIME:VALUE,...", "a history that all units followed, in place of a column")


def add_sharing(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("lots and earlier designs")
    group.add_argument("--pool", metavar="COLUMN", help="groups that share a law, each with its own scale of life")
    group.add_argument("--earlier", metavar="FILE", help="an earlier design's data, which share the parameters")
    group.add_argument("--borrow", metavar="NAME,...", help="the only parameters that they share, such as shape")
    group.add_argument("--cost", type=float, metavar="AMOUNT", help="of one failure, for forecasts in money")
    group.add_argument(
        "--each", metavar="FILE.csv", help="write each running row's chance of failing within --forecast, highest first"
    )


def add_analysis(parser: ArgumentParser, by_mode: bool = False) -> None:
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    add_model(parser, by_mode=by_mode)
    add_covariates(parser)
    group = parser.add_argument_group("the questions")
    add_repeated(group, "--target", "TARGET", f"what to estimate: {TARGETS_HELP}, {_AGAINST_USE}")
    add_repeated(group, "--loss", "LOSS", f"{LOSSES_HELP}; absolute gives the median and squared the mean")
    add_repeated(group, "--predict", "R/N", "bound the R-th failure among N future units")
    group.add_argument("--future-removals", metavar="S1,S2,...", help="survivors withdrawn at each future failure")
    group.add_argument("--age", type=float, metavar="A", help="ask about the further life of a unit that has reached A")
    add_repeated(group, "--forecast", "H", "how many of the units still running fail within a further H")
    add_repeated(
        group, "--next", "R", "the wait until R more of the units still running have failed, or the R-th further record"
    )
    group.add_argument(
        "--renew", action="store_true", help="in a forecast, new units replace the failed, and can fail too"
    )
    group.add_argument(
        "--running", metavar="FILE", help="the units still running, if they are not the data's survivors"
    )
    group.add_argument("--modes", metavar="COLUMN", help="fit each failure mode in this column, and their system")
    group.add_argument(
        "--level", type=float, default=0.95, metavar="L", help="of intervals and bounds (default: %(default)s)"
    )
    group = parser.add_argument_group("the computation")
    group.add_argument(
        "--engine", choices=["auto", "conjugate", "quadrature", "importance", "nuts", "rwmh"], default="auto"
    )
    group.add_argument(
        "--seed", type=seed_number, default=0, help="for importance and the samplers (default: %(default)s)"
    )
    for name, what in (
        ("draws", "kept in each chain"),
        ("warmup", "discarded in each chain"),
        ("chains", "to run"),
    ):
        group.add_argument(
            f"--{name}", type=int, metavar="N", help=f"{'chains' if name == 'chains' else 'draws'} {what}"
        )
    group.add_argument("--step", type=float, help="for rwmh: a fixed step in the parameters themselves")
    add_precision(group)


def add_precision(group: Any) -> None:
    group.add_argument("--precision", choices=["float64", "float32"], default="float64", help="(default: %(default)s)")
