"""The command's flags."""

import argparse
from itertools import chain, islice
from typing import Any, NoReturn

from lqmix_pm import __version__
from lqmix_pm.results.choices import AMONG, GIVEN, KINDS, METHODS, SCALES

_UNDO = "response undoes a left side such as log(y)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could clash with tomorrow's flag.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lqmix: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="lqmix", description="Quantile regression for longitudinal data.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    for name, text in (("fit", "Fit a model to a table."), ("search", "Choose G and m.")):
        each = command(name, text)
        _add_file(each)
        _add_model(each, is_search=name == "search")
        _add_fitting(each)
        _add_output(each, can_save=True)
    predict = command("predict", "Predict a table's quantiles from a saved fit, as CSV.")
    centiles = command("centiles", "Give each response in a table its centile, as CSV.")
    for each in (predict, centiles):
        each.add_argument("saved", metavar="FIT", help="a file from --out")
        _add_file(each)
        each.add_argument("--out", metavar="FILE", help="write here instead of standard output")
    centiles.add_argument("--given", choices=GIVEN, default=GIVEN[0])
    predict.add_argument("--scale", choices=SCALES, default=SCALES[0], help=_UNDO)
    predict.add_argument("--kind", choices=KINDS, default=KINDS[0])
    predict.add_argument("--interval", type=float, metavar="LEVEL", help="add bounds, as in 0.95")
    summary = command("summary", "Show a saved fit, search or posterior.")
    summary.add_argument("saved", metavar="FIT", help="a file from --out")
    _add_output(summary, can_save=False)
    _add_output(command("demo", "Fit the bundled wage panel."), can_save=True)
    return top


def _add_file(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="CSV, Excel, Parquet, Stata, SPSS, SAS or R")
    group = command.add_argument_group("reading the file")
    group.add_argument("--sheet", help="which sheet of a workbook, or table of an R file")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    group.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="how 01/02/2024 reads"
    )
    group.add_argument("--encoding")
    group.add_argument(
        "--missing", action="append", metavar="TEXT", help="a missing value's spelling; repeatable"
    )
    group.add_argument("--labels", action="store_true", help="use Stata's or SPSS's value labels")


def _add_model(command: argparse.ArgumentParser, is_search: bool) -> None:
    group, counts = command.add_argument_group("the model"), _counts if is_search else int
    example = ", as in 1-4 or 2,3" * is_search
    group.add_argument(
        "--formula",
        action="append",
        required=True,
        metavar="F",
        help='as in "y ~ x"; repeat for several responses',
    )
    group.add_argument(
        "--group",
        action="append",
        metavar="COLUMN",
        help="identifies the unit; several as in site,id",
    )
    group.add_argument("--time", metavar="COLUMN", help="identifies the occasion")
    group.add_argument(
        "--random-tc", metavar="F", help='terms that differ by component, as in "~1"'
    )
    group.add_argument("--random-tv", metavar="F", help='terms that differ by state, as in "~1"')
    group.add_argument("--random-cluster", metavar="F", help="terms that differ by --cluster")
    group.add_argument(
        "--within",
        action=argparse.BooleanOptionalAction,
        help="take effects from change within units alone",
    )
    group.add_argument(
        "--effects",
        type=(lambda text: text.split(",")) if is_search else str,
        metavar="KIND",
        help="mixture (components with a normal remainder; the default), discrete or normal"
        + ", or several as in mixture,discrete" * is_search,
    )
    group.add_argument("-G", type=counts, metavar="N", help=f"components{example}")
    group.add_argument("-m", type=counts, metavar="N", help=f"states{example}")
    group.add_argument(
        "--qtl", type=_levels, metavar="Q", help="the quantile (0.5), or several as in 0.1,0.9"
    )
    for name in ("membership", "initial", "transition"):
        group.add_argument(f"--{name}", metavar="F", help="covariates on these probabilities")
    for name in ("weights", "cluster", "strata"):
        group.add_argument(f"--{name}", metavar="COLUMN")
    group.add_argument("--occasions", choices=("times", "visits", "grid", "continuous"))
    group.add_argument("--period", type=_period, help='the grid\'s spacing, as in 30 or "month"')
    group.add_argument("--chain-start", choices=("first", "entry"))
    group.add_argument(
        "--errors",
        choices=("flexible", "ald"),
        help="the error law: flexible by default with random terms; ald is the paper's estimator",
    )
    group.add_argument("--sigma", metavar="F", help="terms of the flexible errors' spread (all)")
    group.add_argument("--kernels", type=int, metavar="N", help="normal kernels in that law")
    group.add_argument(
        "--serial",
        action=argparse.BooleanOptionalAction,
        help="correlate successive errors (BIC decides)",
    )
    group.add_argument(
        "--censored", nargs=2, metavar=("LOWER", "UPPER"), help="each a number, a column or none"
    )
    rounding = group.add_mutually_exclusive_group()
    rounding.add_argument(
        "--rounded", type=float, metavar="STEP", help="between recorded values (found if coarse)"
    )
    rounding.add_argument(
        "--no-rounded",
        dest="rounded",
        action="store_const",
        const=False,
        help="take responses as exact, however coarse their grid",
    )
    group.add_argument("--dropout", metavar="F", help='covariates on leaving, as in "~1"')
    group.add_argument("--dropped", metavar="COLUMN", help="marks the units that left, or says why")
    group.add_argument(
        "--followed-until", metavar="COLUMN", help="when each unit's follow-up ended"
    )
    group.add_argument(
        "--ended", action="append", metavar="VALUE", help="of --dropped: no leaving; repeatable"
    )
    if is_search:
        group.add_argument("--method", choices=METHODS, default="bic")
        group.add_argument("--folds", type=int, default=5, metavar="N", help="for --method cv (5)")


def _add_fitting(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("fitting")
    group.add_argument("--seed", type=int, metavar="S")
    group.add_argument("--no-se", dest="se", action="store_false", help="skip the bootstrap")
    group.add_argument("-R", type=int, metavar="N", help="bootstrap replicates (200)")
    group.add_argument(
        "--no-subsample",
        dest="subsample",
        action="store_false",
        help="resample all of a large panel in each replicate",
    )
    for name, text in (
        ("n-starts", "starts"),
        ("max-iter", "iterations (1000)"),
        ("n-jobs", "threads (all)"),
    ):
        group.add_argument(f"--{name}", type=int, metavar="N", help=text)
    group.add_argument(
        "--tol", type=float, help="the change in log-likelihood at which a climb stops (1e-6)"
    )
    group.add_argument("--no-progress", dest="progressbar", action="store_false")


def _add_output(command: argparse.ArgumentParser, can_save: bool) -> None:
    group = command.add_argument_group("output")
    group.add_argument(
        "--json", action="store_true", help="print one JSON object instead of the summary"
    )
    group.add_argument("--report", metavar="FILE.html", help="write a report with the plots")
    group.add_argument(
        "--table", metavar="FILE", help="write a table: .csv, .md, .tex, .html or .docx"
    )
    group.add_argument("--keep", action="append", metavar="TERM", help="a row of it; repeatable")
    group.add_argument(
        "--label", nargs=2, action="append", metavar=("TERM", "TEXT"), help="repeatable"
    )
    group.add_argument("--stars", action="store_true", help="mark its small p-values")
    group.add_argument("--show", choices=("se", "interval"), default="se", help="under estimates")
    group.add_argument("--lincom", action="append", metavar="SUM", help='as in "a + 6 * a:t"')
    group.add_argument(
        "--difference",
        nargs=3,
        action="append",
        metavar=("SUM", "Q1", "Q2"),
        help="an effect at one quantile less that at another",
    )
    group.add_argument("--transform", choices=("exp", "percent"), help="of those two")
    group.add_argument(
        "--bands", action="store_true", help="intervals that hold at all quantiles at once"
    )
    group.add_argument("--curve", metavar="COLUMN", help="the population's quantiles along it")
    group.add_argument(
        "--by", action="append", metavar="COLUMN", help="a curve for each of its values; repeatable"
    )
    group.add_argument("--scale", choices=SCALES, default=SCALES[0], help=f"of the curve: {_UNDO}")
    group.add_argument("--among", choices=AMONG, default=AMONG[0], help="whom the curve describes")
    group.add_argument(
        "--horizon",
        type=_number,
        metavar="N",
        help="moves and stays over N occasions, or that time",
    )
    if can_save:
        group.add_argument("--out", metavar="FILE.nc", help="save the result")
        group.add_argument(
            "--no-rows", dest="rows", action="store_false", help="save no individual rows"
        )


def _counts(text: str) -> list[int]:
    from lqmix_pm.estimation.control import MOST_CELLS

    try:
        spans = [part.replace(":", "-").split("-", 1) for part in text.split(",")]
        counts = chain.from_iterable(range(int(span[0]), int(span[-1]) + 1) for span in spans)
        return list(islice(counts, MOST_CELLS + 1))  # enough for the search to refuse
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 3, 1-4 or 2,3") from None


def _levels(text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 0.9 or 0.1,0.5,0.9") from None


def _number(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


def _period(text: str) -> float | str:
    return float(text) if text.replace(".", "", 1).isdigit() else text
