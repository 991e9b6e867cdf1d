"""The commands and their flags. A flag that is not typed leaves the default to the engine."""

import argparse
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, NoReturn

from hdcate._cli import terminal
from hdcate._errors import InputError, suggestion
from hdcate._settings import Scoring, Smoothing
from hdcate._version import __version__

Given = dict[str, Any]

_EXAMPLE = """\
  hdcate fit hdcate-demo/births.csv --outcome bweight --treatment mbsmoke \\
      --by mage --controls '*' --exclude lbweight --out results"""
_EXAMPLES = f"""\
examples:
  hdcate demo
{_EXAMPLE}
  hdcate fit --help"""
_FIT_EXAMPLES = f"""\
examples:
  After `hdcate demo`, the same analysis with a report:
{_EXAMPLE}

  A 90% band as CSV, with squares and products of the controls:
  hdcate fit survey.dta --outcome wage --treatment union --by age \\
      --controls educ 'occ_*' --dictionary-degree 2 --level 0.9 --format csv

  One curve for each region, with a formula, which is run as code:
  hdcate fit trial.xlsx --outcome y --treatment arm --treated drug \\
      --by age region --categorical region --formula '~ sex + log(income)'"""

_SIMULATE_EXAMPLES = """\
examples:
  hdcate simulate --table 7 --replications 100
  hdcate simulate --table all --replications 5000"""
_OVERWRITE = "--overwrite", None, "replace files that hdcate did not write, or that were changed"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            # An abbreviation that works today could be ambiguous in a later release.
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )
        # Before Python 3.14, -1e-3 and -99,0 would pass for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known = [flag for action in self._actions for flag in action.option_strings]
        if self._subparsers is None:
            # First, since a mistyped --outcome would otherwise be reported as absent.
            for word in args[: args.index("--")] if "--" in args else args:
                if (typed := re.match(r"--[\w-]+(?==|$)", word)) and typed[0] not in known:
                    self.error(f"There is no flag {typed[0]}. {suggestion(typed[0], known)}")
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        if message.endswith("required: FILE"):
            message = "Name the data file, before the flags"
        end = "" if message.endswith((".", "?")) else "."
        raise InputError(f"{message[0].upper()}{message[1:]}{end} See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        terminal.show(self.format_help().rstrip())


def parse(words: Sequence[str]) -> Given:
    """What was typed, by the names of the Python options."""
    return vars(build_parser().parse_args(list(words) or ["--help"]))


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hdcate",
        description="Treatment effect curves with uniform confidence bands.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"hdcate {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    demo = commands.add_parser(
        "demo",
        help="the effect of smoking on birth weight, by mother's age",
        description="Estimate the effect of smoking on birth weight by mother's age, from 3,754\n"
        "births in Pennsylvania. Write the plot and the data into hdcate-demo/.",
        epilog="example:\n  hdcate demo",
    )
    fit = commands.add_parser(
        "fit",
        help="estimate a curve from a data file",
        usage="hdcate fit FILE --outcome NAME --treatment NAME [--by NAME ...] [flags]",
        description="Estimate how a treatment's effect varies with one to three columns.\n"
        "The treatment must be as good as random once the controls are held fixed.",
        epilog=_FIT_EXAMPLES,
    )
    _add_fit(fit)
    predict = commands.add_parser(
        "predict",
        help="apply a saved fit or ranking to new rows",
        description="Print the band of a saved result at each row of a data file.",
        epilog="example:\n  hdcate predict results/fit.json customers.csv > effects.csv",
    )
    _add_predict(partial(_add, predict))
    simulate = commands.add_parser(
        "simulate",
        help="rerun the paper's Monte Carlo tables",
        description="Measure coverage and accuracy on simulated data, beside the paper's figures.\n"
        "An interrupted run goes on where it stopped.",
        epilog=_SIMULATE_EXAMPLES,
    )
    _add_simulate(partial(_add, simulate))
    for command in (demo, simulate):
        _add(command, *_OVERWRITE)
    return parser


Add = Callable[..., object]


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="delimited text; an Excel, Parquet, Stata, SPSS, SAS or R file; or a Parquet folder",
    )
    groups: dict[str, Callable[[Add], None]] = {
        "columns": _add_columns,
        "output": _add_output,
        "further results, each in place of the fit's own": _add_further,
        "who benefits": _add_ranking,
        "first stage": partial(_add_declared, Scoring),
        "second stage": partial(_add_declared, Smoothing),
        "reading the file (most files need none of these)": _add_reading,
    }
    for title, add_flags in groups.items():
        add_flags(partial(_add, parser.add_argument_group(title)))


def _add(group: Any, flag: str, value: str | None, text: str, **settings: Any) -> None:
    """`value` is None for a switch, and ends in dots if the flag takes several words."""
    if value is None:
        settings.setdefault("action", "store_true")
    elif value.endswith("..."):
        settings |= {"metavar": value.removesuffix("..."), "nargs": "+", "action": "extend"}
    elif " " in value:
        settings |= {"metavar": tuple(value.split()), "nargs": len(value.split())}
    else:
        settings["metavar"] = value
    group.add_argument(flag, help=text, **settings)


def _add_columns(add: Add) -> None:
    add("--outcome", "NAME...", "a numeric column, or several for one band", required=True)
    add(
        "--survival",
        "KEY=VALUE...",
        "for a censored time: event=NAME horizon=T [measure=restricted-mean] [cause=VALUE]",
    )
    add(
        "--treatment",
        "NAME",
        "a column with two values, unless --estimand takes more",
        required=True,
    )
    add("--treated", "VALUE", "the value that means treated, unless they are 0/1 or yes/no")
    add(
        "--by",
        "NAME...",
        "one to three columns that the effect may vary with; none for the overall effect",
    )
    add("--controls", "NAME...", "names, or quoted patterns such as 'x*'")
    add("--exclude", "NAME...", "names or patterns to take out of --controls")
    add("--formula", "FORMULA", "the controls as a formula, such as '~ a*b'; it is run as code")
    add("--dictionary-degree", "N", "add powers and products of controls, up to degree N", type=int)
    add("--dictionary-interactions", "N", "the most columns in one product", type=int)
    add("--categorical", "NAME...", "by columns or controls whose numbers are codes of groups")
    add("--cluster", "NAME...", "rows that share a value may depend on each other; one or two")
    add("--strata", "NAME", "a survey's strata, within which the clusters or rows were sampled")
    add("--weights", "NAME", "sampling weights")


def _add_output(add: Add) -> None:
    add("--format", "FORMAT", "summary (default), or the band alone as csv or json")
    add("--out", "DIR", "write a report, the figure, the band and the saved result into DIR")
    add(*_OVERWRITE)
    add("--screen", None, "test which controls the effect varies with; csv and json then give that")
    add("--level", "LEVEL", "of the printed band: 0.95 (default)", type=float)
    add("--out-level", "LEVEL", "of the band in the files of --out: 0.95 (default)", type=float)
    add("--side", "SIDE", "two-sided (default), lower or upper")
    add("--kind", "KIND", "uniform (default), pointwise or gumbel")
    add("--at", "VALUE...", "print the band at these points, written as for --grid")
    add("--labels", "NAME=TEXT...", "what the figure and the tables of --out call these columns")
    add(
        "--progress",
        None,
        "show progress bars; without either flag, for long work in a terminal",
        action=argparse.BooleanOptionalAction,
    )


def _add_further(add: Add) -> None:
    add(
        "--sensitivity",
        "KEY=VALUE...",
        "bounds under hidden confounding: outcome=0.03 treatment=0.03, or like=NAME",
    )
    add("--ratio", None, "treated over untreated mean outcome: for a 0/1 outcome, the risk ratio")
    add("--potential-outcome", "ARM", "the mean outcome if all were treated, or untreated")
    add("--derivative", "NAME", "the slope of the effect along this by column")
    add("--effects", None, "the overall effect of each outcome or arm, with adjusted p-values")
    add("--subgroups", "NAME...", "the effect in these columns' groups; it takes --ratio and --arm")
    add("--baseline", None, "each control by arm, before and after weighting")
    add("--arm", "VALUE", "of several arms, this one against the reference")
    add("--since", "N", "of a panel, the effect this many periods after adoption", type=int)
    add("--event-study", None, "of a panel, the overall effect at each time since adoption")
    add("--cohorts", None, "of a panel, the overall effect of each cohort of adopters")
    add("--placebo", None, "of a panel, the curves before adoption")
    add("--compliers", None, "with an instrument, the share of rows that it moves")
    add("--predict", "FILE", "the band at each row of another data file")


def _add_ranking(add: Add) -> None:
    add("--ranked", "TARGET", "the effect by percentile of the predicted effect, or risk")
    add("--better", "WAY", "which outcomes are better: higher (default), or lower, as for deaths")
    add("--groups", "N", "the effect in N sorted groups, and what their rows are like", type=int)
    add("--gain", None, "the gain from treating the top share, at every share")
    add("--value", "SHARE", "the gain from treating this top share, such as 0.3", type=float)
    add("--cost", "COST", "of treating one row, in the outcome's unit: 0 (default)", type=float)


def _add_predict(add: Add) -> None:
    add("saved", "SAVED", "a saved result, such as the fit.json that --out writes")
    add("file", "FILE", "the new rows, in any format that fit reads")
    add("--level", "LEVEL", "0.95 (default)", type=float)
    add("--format", "FORMAT", "csv (default) or json")


def _add_declared(record: Any, add: Add) -> None:
    for option in filter(lambda declared: declared.metadata, fields(record)):
        value, text = option.metadata["value"], option.metadata["help"]
        # With a bar, the value may be a word too.
        is_number = option.type in (int, float) and "|" not in value
        add(flag_of(option.name), value, text, **{"type": option.type} if is_number else {})


def _add_reading(add: Add) -> None:
    add("--table", "NAME", "the sheet of a workbook, or the data frame in an R file")
    add("--header", "LINE", "the line or row that holds the names; the first is 1", type=int)
    add("--delimiter", "MARK", "a punctuation mark, tab or space")
    add("--encoding", "NAME", "such as cp1251")
    add("--decimal", "MARK", "the decimal mark: . or ,")
    add("--date-order", "ORDER", "dmy or mdy, for dates such as 01/02/2024")
    add("--first-year", "YEAR", "two-digit years lie in the 100 from this one: 1930", type=int)
    add("--na-values", "CODE...", "more missing codes: -9 for every column, age=99 for one")
    add("--as-text", "NAME...", "columns to keep as they are written, such as postcodes")
    add("--as-numbers", "NAME...", "columns to read as numbers, even with value labels or yes/no")
    add("--stream", None, "read a Parquet file in blocks, as is always done for a folder")
    add(
        "--keep-rows",
        None,
        "--no-keep-rows streams any number of rows in fixed memory",
        action=argparse.BooleanOptionalAction,
    )


def _add_simulate(add: Add) -> None:
    add("--table", "N...", "1 to 10, added (designs that the paper lacks) or all", required=True)
    add("--estimators", "NAME...", "some of cross-fitting, full-sample, LOW, default and hdm")
    add("--replications", "N", "in each cell: 1000 (default); the paper has 5000", type=int)
    add("--n-boot", "N", "bootstrap draws of the paper's estimators: 500 (default)", type=int)
    add("--seed", "N", "fixes the figures, however the work is divided: 0 (default)", type=int)
    add("--jobs", "N", "the number of processes; one for each core by default", type=int)
    add("--scheduler", "ADDRESS", "run on this Dask cluster, whose workers have hdcate")
    add("--out", "DIR", "for the tables, the plot and finished work: hdcate-simulation (default)")
    add("--format", "FORMAT", "what is printed: markdown (default) or csv")
