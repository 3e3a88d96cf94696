"""The commands' arguments and help."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

import tenar
from tenar._types import (
    ALL_BASELINES,
    BASELINES,
    COV_TYPES,
    CRITERIA,
    ENGINES,
    LOSSES,
    METHODS,
    MISSING,
    SEARCHES,
    in_words,
)

#: Options of `read_csv`, and of `fit`, that pass through under the same name.
TABLE_OPTIONS = (
    "time",
    "modes",
    "value",
    "duplicates",
    "fill_value",
    "dayfirst",
    "decimal",
    "encoding",
    "sheet",
    "where",
    "freq",
    "header",
    "skip_rows",
    "na_values",
    "drop",
)
FIT_OPTIONS = (
    "method",
    "intercept",
    "starts",
    "tol",
    "max_iter",
    "engine",
    "n_threads",
    "seed",
    "missing",
    "mode_ranks",
    "ridge",
    "transform",
    "terms",
    "seasonal_ranks",
    "lasso",
    "loss",
)
OPTION_NAMES = (
    *TABLE_OPTIONS,
    *FIT_OPTIONS,
    "section",
    "search",
    "cov_type",
    "exog",
    "horizon",
    "season",
    "criterion",
    "standardised",
)

TRANSFORMS = (
    "log[:SHIFT], sqrt, boxcox[:POWER], difference[:LAG], detrend:SPAN, smooth:WEIGHT[:LAG], "
    "deseason:PERIOD or standardise"
)

TERMS = (
    "in place of --ranks, such as 1-7,14:identity 1:diagonal,mean 1:full:0.5 1:cells. A kind may "
    "also be a .npy or CSV file with a matrix: known if of numbers, a mask if of true and false"
)

EXOG = "a table of regressors by time, with any times to forecast"

HOLIDAYS = "a country or region, such as US or GB-WLS; dates; or a CSV file of dates and names"

DEFAULT_BASELINES = list(BASELINES)

EXAMPLES = {
    "auto": """\
  tenar auto trips.csv --steps 14 --plot forecast.png
  tenar auto sales.xlsx --steps 12 --season 12 --output forecast.csv --save sales.npz
  tenar auto shops.csv --steps 28 --holidays US --by region --alpha 0.2,0.05""",
    "read": """\
  tenar read download.csv --where unit=PC
  tenar read rides.csv --time started_at --modes start end --freq D --duplicates count""",
    "fit": """\
  tenar fit trips.csv --ranks 1:2,7:1 --method mle --save trips.npz
  tenar fit 32_Portfolios_ME_BEME_OP_2x4x4.csv --last 2018-12 --plot coefficients.png
  tenar fit sales.xlsx --time month --modes region product --value units --format csv""",
    "select": """\
  tenar select trips.csv --max-order 7 --seasonal weekday --save trips.npz
  tenar select series.npy --criterion ic2 --search joint --format json""",
    "forecast": """\
  tenar forecast trips.csv --transform log:1 difference:7 --steps 14 --plot forecast.png
  tenar forecast trips.npz --steps 7 --alpha 0.2 --format csv --output forecast.csv""",
    "irf": "  tenar irf trips.npz --impulse North South --draws 200 --plot responses.png",
    "fevd": "  tenar fevd trips.npz --steps 6 --output shares.csv",
    "causality": "  tenar causality trips.npz --mode pickup --causing North --cov-type robust",
    "tucker": """\
  tenar tucker trips.csv --ranks 4,4 --transform sqrt deseason:7 --rotate --plot loadings.png
  tenar tucker trips.csv --method topup --steps 7 --output forecast.csv --save factors.npz""",
    "backtest": """\
  tenar backtest trips.csv --ranks 1,1 --start 2018-01-01 --detrend 63
  tenar backtest trips.csv --model auto --horizon 7 --refit-every 28 --by step
  tenar backtest series.nc --horizon 3 --window 120 --baselines var rw""",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tenar: error: {message} (see {self.prog} --help)\n")


def _reads(form: str, convert: Callable[[str], Any], auto: bool = False) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return text if auto and text == "auto" else convert(text)
        except ValueError:
            wanted = f"{form}, or auto" if auto else form
            raise argparse.ArgumentTypeError(f"must be {wanted}; got {text!r}") from None

    return read


def _integers(text: str) -> Any:
    parts = text.strip("()[]{} ").replace(",", " ").split()
    if ":" in text:
        pairs = [part.split(":") for part in text.strip("{} ").split(",")]
        ranks = {int(lag): int(rank) for lag, rank in pairs}
        if len(ranks) < len(pairs):
            raise ValueError("a lag is repeated")
        return ranks
    return () if parts == ["0"] else tuple(map(int, parts))


def _integer_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _transform(text: str) -> Any:
    """Read a transform's name, with its argument after a colon."""
    name, *numbers = text.lower().replace("ize", "ise").split(":")
    kinds = {kind.lower(): kind for kind in tenar.transforms.__all__ if kind != "Transform"}
    try:
        arguments = [int(number) if number.isdecimal() else float(number) for number in numbers]
        return getattr(tenar.transforms, kinds[name])(*arguments)
    except (KeyError, TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"must be {TRANSFORMS}; got {text!r}") from None


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tenar",
        description="Fit, choose, forecast and test autoregressions for matrix and tensor series.",
        epilog="examples:\n  tenar demo\n"
        + "\n".join(text.splitlines()[0] for text in EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tenar {tenar.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="simulate, fit three ways, select and forecast")
    demo.add_argument("--plot", metavar="FILE", help="draw the forecast, as .png, .svg or .pdf")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=f"tenar {name} FILE [options]",
            epilog=f"examples:\n{EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        _add_input(sub, takes_saved=name not in ("read", "select", "backtest"))
        if name not in ("auto", "read", "tucker"):
            _add_model(sub, name)
        if name != "read":
            _add_output(sub, name)
        return sub

    command("read", "show how a file is understood")

    auto = command("auto", "choose models automatically, and forecast with intervals")
    _add_future(auto)
    _add_season(auto)
    add = auto.add_argument
    add("--exog", metavar="FILE", help=f"{EXOG}; with labels, they drive each series")
    add("--holidays", nargs="+", metavar="CODE", help=HOLIDAYS)
    add("--bounds", nargs="+", metavar="X", help="limits for forecasts: 0 1, 0 none, none or auto")
    add("--keep-outliers", action="store_true", default=None, help="set no odd values aside")
    _add_running(add)

    add = command("fit", "fit a model and print its summary").add_argument
    add("--cov-type", choices=COV_TYPES, help="the kind of standard error")
    add("--alpha", type=float, default=0.05, help="the significance level (default 0.05)")
    add("--standardised", action="store_true", help="show matrices for slices of unit variance")

    add = command("select", "choose the order and the ranks").add_argument
    add("--max-order", type=int, default=3, metavar="N", help="the longest lag (default 3)")
    add("--max-rank", type=int, default=3, metavar="N", help="the most terms a lag (default 3)")
    add("--lags", type=int, nargs="+", metavar="LAG", help="the lags to try, such as 1 2 12")
    add("--criterion", choices=CRITERIA, default="ic1", help="bic is safest (default ic1)")
    add(
        "--search",
        choices=SEARCHES,
        default="separate",
        help="one lag at a time (default), or every combination",
    )

    _add_future(command("forecast", "forecast with intervals"))

    add = command("irf", "show the responses to shocks").add_argument
    add("--steps", type=int, default=12, metavar="N", help="the last step (default 12)")
    add("--kind", help="the kind of shock: unit (default), orthogonal or generalised")
    add("--impulse", nargs="+", metavar="LABEL", help="the cell shocked; by default, each in turn")
    add("--cumulative", action="store_true", help="add up the responses")
    add("--draws", type=int, default=0, metavar="N", help="add bootstrap bands from so many refits")
    add("--alpha", type=float, default=0.05, help="their significance level (default 0.05)")

    add = command("fevd", "show each shock's share of the forecast-error variance").add_argument
    add("--steps", type=int, default=12, metavar="N", help="the last step (default 12)")
    add("--kind", help="the kind of shock: orthogonal (default) or generalised")

    add = command("causality", "test whether some slices help to predict others").add_argument
    add("--mode", metavar="NAME", help="the mode of the slices; by default, each in turn")
    add("--caused", nargs="+", default=[], metavar="LABEL", help="by default, each in turn")
    add("--causing", nargs="+", default=[], metavar="LABEL", help="by default, each in turn")
    add("--cov-type", choices=COV_TYPES, default="classic", help="the kind of standard error")

    _add_factors(command("tucker", "fit a factor model, and print its loadings or forecasts"))

    backtest = command("backtest", "compare out-of-sample forecasts with baselines")
    _add_season(backtest)
    add = backtest.add_argument
    add("--model", choices=("auto", "tucker"), help="test that command, in place of one fit")
    add("--alpha", type=float, help="also score intervals: 0.05 for 95%%")
    add("--by", choices=("model", "step", "cell"), help="score all steps up to the horizon")
    add("--start", metavar="TIME", help="the first time forecast: a date, or a position from 0")
    add("--horizon", type=int, default=1, metavar="N", help="steps ahead (default 1)")
    add("--window", type=int, metavar="N", help="fit on the latest N times only")
    add("--refit-every", type=int, default=1, metavar="N", help="times between refits (default 1)")
    add("--no-warm-start", dest="warm_start", action="store_false", help="search at every refit")
    add("--detrend", type=float, metavar="SPAN", help="remove an exponentially smoothed trend")
    add(
        "--baselines",
        nargs="*",
        choices=ALL_BASELINES,
        default=DEFAULT_BASELINES,
        metavar="NAME",
        help=f"any of: {', '.join(map(in_words, ALL_BASELINES))}",
    )
    return parser


def _add_factors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    sizes = _reads("like 3 or 4,2", _integers, auto=True)
    add("--ranks", type=sizes, help="the factors of each mode: 3, 4,2 or auto (default)")
    add("--method", choices=("tipup", "topup"), help="the estimator (default tipup)")
    add("--lags", type=int, metavar="N", help="0 gives principal components (default 1)")
    add("--no-iterate", dest="iterate", action="store_false", default=None, help="make no sweeps")
    add("--no-centre", dest="centre", action="store_false", default=None, help="keep the means")
    add("--loss", choices=("squared", "huber"), help="huber resists outliers, with --lags 0")
    add("--missing", choices=MISSING, help="what to do about missing values")
    add("--transform", nargs="+", type=_transform, metavar="NAME", help=f"in order: {TRANSFORMS}")
    add("--core-ranks", type=_reads("like 1:1,7:1", _integers), help="of the core's autoregression")
    add("--tol", type=float, metavar="X", help="stop when the loadings move less than this")
    add("--max-iter", type=int, metavar="N", help="the most sweeps (default 100)")
    add("--n-threads", type=int, metavar="N", help="threads to use (default: all cores)")
    add("--rotate", action="store_true", help="turn the loadings by varimax")
    _add_future(parser, None)


def _add_future(parser: argparse.ArgumentParser, steps: int | None = 1) -> None:
    add = parser.add_argument
    add(
        "--steps",
        type=int,
        default=steps,
        metavar="N",
        help=f"times ahead (default {steps or 'none'})",
    )
    levels = _reads("like 0.05 or 0.2,0.05", _numbers)
    add("--alpha", type=levels, default=0.05, help="0.05 (default) for 95%% intervals; or 0.2,0.05")
    add("--by", nargs="*", metavar="MODE", help="sum an automatic forecast over the other modes")
    add("--history", metavar="FILE", help="newer data to forecast from, without a refit")
    add("--times", nargs="+", metavar="TIME", help="the future times, one for each step")


def _add_season(parser: argparse.ArgumentParser) -> None:
    periods = _reads("like 12, 24,168 or none", _periods, auto=True)
    parser.add_argument(
        "--season", type=periods, help="12, 52.18, 24,168 or none; by default it is found"
    )


def _periods(text: str) -> Any:
    return () if text.lower() == "none" else _numbers(text)


def _numbers(text: str) -> float | tuple[float, ...]:
    numbers = tuple(
        int(part) if part.strip().isdecimal() else float(part) for part in text.split(",")
    )
    return numbers[0] if len(numbers) == 1 else numbers


def _add_input(parser: argparse.ArgumentParser, takes_saved: bool) -> None:
    kinds = "a table (CSV, TSV, Excel, Parquet, Stata), or an array (.npy, .npz, .mat, netCDF)"
    saved = "; or a saved fit" if takes_saved else ""
    parser.add_argument("file", metavar="FILE", help=kinds + saved)
    add = parser.add_argument_group("reading the file").add_argument
    add("--time", metavar="NAME", help="the column or dimension of times; or parts: year,month")
    add("--modes", nargs="+", metavar="NAME", help="the columns of labels, in order; or none")
    add("--value", nargs="+", metavar="NAME", help="the columns of values, or the netCDF variable")
    add("--section", type=_integer_or_text, help="of a French file: a number from 0, or its title")
    add("--sheet", type=_integer_or_text, help="of a workbook: a name, a number from 0, or all")
    lines = _reads("like 2, 0,1 or none", lambda text: False if text == "none" else _numbers(text))
    add("--header", type=lines, metavar="N", help="its lines, from 0: such as 2, 0,1 or none")
    add("--skip-rows", type=lines, metavar="N", help="how many first lines; or which, as in 1,2")
    add("--na-values", nargs="+", metavar="TEXT", help="what else stands for a missing value")
    add("--drop", nargs="+", metavar="NAME", help="columns to ignore")
    add("--duplicates", choices=("raise", "sum", "mean", "count"), help="for repeated rows")
    add("--freq", metavar="PERIOD", help="group the times into periods, such as h, D, W or M")
    add(
        "--where",
        nargs="+",
        action="extend",
        metavar="COLUMN=LABEL",
        help="keep only these rows; name a column again for more labels",
    )
    add("--fill-value", type=float, metavar="X", help="the value of absent rows: nan, or 0")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="read 01/02 as 1 February")
    add("--decimal", metavar="MARK", help="the decimal mark")
    add("--encoding", metavar="NAME", help="the text encoding")
    add("--first", metavar="TIME", help="leave out earlier times")
    add("--last", metavar="TIME", help="leave out later times")


def _add_model(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("the model").add_argument
    auto = command not in ("select", "backtest")
    chosen = "; auto chooses" if auto else ""
    if command != "select":
        ranks = _reads("like 2, 2,0,1 or 1:2,12:1", _integers, auto)
        add(
            "--ranks", type=ranks, help=f"terms at each lag: 1 (default), 2,0,1 or 1:2,12:1{chosen}"
        )
    add("--transform", nargs="+", type=_transform, metavar="NAME", help=f"in order: {TRANSFORMS}")
    add("--method", choices=METHODS, help="projection, least squares (default) or likelihood")
    add(
        "--no-intercept",
        dest="intercept",
        action="store_false",
        default=None,
        help="fit no constant in each cell",
    )
    add("--trend", action="store_true", default=None, help="add a linear trend")
    add(
        "--seasonal",
        type=_integer_or_text,
        metavar="PERIOD",
        help="add dummies: a number, weekday, month or quarter",
    )
    add("--exog", metavar="FILE", help=EXOG)
    add("--holidays", nargs="+", metavar="CODE", help=HOLIDAYS)
    add("--missing", choices=MISSING, help="what to do about missing values")
    add(
        "--mode-ranks",
        type=_reads("like 2,3", _integers, auto),
        metavar="RANKS",
        help=f"a bound on each mode's rank{chosen}",
    )
    add("--ridge", type=_reads("a number", float, auto), metavar="X", help=f"shrinkage{chosen}")
    add("--lasso", type=_reads("a number", float, auto), metavar="X", help=f"sparsity{chosen}")
    add("--loss", choices=LOSSES, help="student or huber resists outliers (default squared)")
    if command != "select":
        add(
            "--terms",
            "--term",
            nargs="+",
            action="extend",
            metavar="LAGS[:KINDS[:RIDGE]]",
            help=TERMS,
        )
        add(
            "--seasonal-ranks",
            type=_reads("like 12:1", _integers),
            metavar="LAG:RANK",
            help="a multiplicative season, such as 12:1",
        )
    starts = _reads("an integer", int, True)
    add("--starts", type=starts, metavar="N", help="how many starting points to try (default auto)")
    add("--tol", type=float, metavar="X", help="stop when a sweep moves the fit less than this")
    add("--max-iter", type=int, metavar="N", help="the most sweeps for one start (default 2000)")
    add("--engine", choices=ENGINES, help="what sweeps read; the answer is the same")
    _add_running(add)


def _add_running(add: Callable[..., object]) -> None:
    add("--n-threads", type=int, metavar="N", help="threads to use (default: all cores)")
    add("--seed", type=int, metavar="N", help="seeds the search (default 0)")


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=("text", "csv", "json"),
        help="the form of the result: text, or as --output ends",
    )
    add("--output", metavar="FILE", help="write there, not to standard output")
    add("--plot", metavar="FILE", help="draw the result, as .png, .svg or .pdf")
    if command != "backtest":
        add("--save", metavar="FILE", help="save the fit, as .npz")
