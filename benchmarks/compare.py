"""Time tenar beside mavats, and beside the bare BLAS calls that bound its work."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
from mavats import fit_tensor_factor
from mavats.tensor_autoregression import fit_tensor_ar
from suite.workloads import (
    DATA,
    SIMULATED,
    SMALL,
    MissingDataError,
    bare_moments,
    factor_series,
    fit_on_python_threads,
    fit_under_prange,
    load,
    streaming_rates,
)
from threadpoolctl import threadpool_limits
from timing import main, race, show

import tenar

METHODS = ("lse", "mle")


def ours(name: str, method: str = "lse", n_threads: int = 1, **options: Any) -> tenar.Fit:
    return tenar.fit(*load(name), method=method, intercept=False, n_threads=n_threads, **options)


def peer(name: str, method: str = "lse", **options: Any) -> Any:
    return fit_tensor_ar(*load(name), method="ls" if method == "lse" else method, **options)


def peer_objective(result: Any, method: str) -> float:
    """Put mavats' fit on the scale of tenar's objective."""
    if method == "lse":
        return float(np.log(np.mean(np.square(result.residuals))))
    return float(-2 * result.log_likelihood / result.residuals.size - np.log(2 * np.pi) - 1)


def fits() -> None:
    ratios: list[tuple[float, float]] = []

    def rows() -> Iterator[tuple[Any, ...]]:
        for name in SMALL if DATA.exists() else SIMULATED:
            for method in METHODS:
                runners = [partial(ours, name, method, starts=starts) for starts in (1, "auto")]
                theirs, single, searched = race(partial(peer, name, method), *runners)
                reference = peer_objective(peer(name, method), method)
                gaps = (f"{runner().objective - reference:+.0e}" for runner in runners)
                ratios.append((theirs / single, theirs / searched))
                yield (
                    name,
                    method,
                    1e3 * theirs,
                    1e3 * single,
                    ratios[-1][0],
                    1e3 * searched,
                    ratios[-1][1],
                    *gaps,
                )
        single, searched = map(geometric_mean, zip(*ratios, strict=True))
        yield "geometric mean", "", "", "", single, "", searched, "", ""

    times = ("mavats, ms", "`starts=1`, ms", "ratio", "default, ms", "ratio")
    show(("workload", "method", *times, "objective gap, `starts=1`", "gap, default"), rows())


def floor() -> None:
    ratios: list[float] = []

    def rows() -> Iterator[tuple[Any, ...]]:
        for name in SIMULATED:
            runners = (partial(ours, name, method, starts=1) for method in METHODS)
            blas, *fitted = race(partial(bare_moments, name), *runners)
            ratios.extend(seconds / blas for seconds in fitted)
            yield name, 1e3 * blas, *ratios[-2:]
        yield "geometric mean of both", "", "", geometric_mean(ratios)

    show(("workload", "bare BLAS, ms", "LSE over BLAS", "MLE over BLAS"), rows())


def wide() -> None:
    series = load("wide")[0]

    def rows() -> Iterator[tuple[Any, ...]]:
        for method in METHODS:
            runners = (
                partial(peer, "wide", method, init="random"),
                partial(ours, "wide", method, starts=1),
            )
            theirs, mine = race(*runners, rounds=2, seconds=1.5)
            tracemalloc.start()
            objective = runners[1]().objective
            extra = tracemalloc.get_traced_memory()[1] / series.nbytes
            tracemalloc.stop()
            yield (
                method,
                theirs,
                mine,
                theirs / mine,
                f"{objective - peer_objective(runners[0](), method):+.0e}",
                extra,
            )

    show(
        ("method", "mavats, s", "tenar, s", "ratio", "objective gap", "extra memory over data"),
        rows(),
    )

    rate, peak = streaming_rates()
    show(("streaming pass, GFLOP/s", "`dgemm`, GFLOP/s", "share"), [(rate, peak, rate / peak)])


def plain_alternation(x: np.ndarray, sweeps: int) -> float:
    """Alternate over the two modes from identities, in NumPy, and return the objective."""
    sides = [(x[1:], x[:-1])]
    sides.append((x[1:].transpose(0, 2, 1).copy(), x[:-1].transpose(0, 2, 1).copy()))
    matrix = np.eye(x.shape[1])
    for _ in range(sweeps):
        for response, lagged in reversed(sides):
            design = (matrix @ lagged).reshape(-1, lagged.shape[2])
            target = response.reshape(design.shape)
            matrix = (np.linalg.pinv(design.T @ design, hermitian=True) @ (design.T @ target)).T
    return float(np.log(np.mean(np.square(target - design @ matrix.T))))


def trips() -> None:
    series, reached = load("trips")[0], {}
    plain, mine = race(
        lambda: reached.update(plain=plain_alternation(series, 200)),
        lambda: reached.update(mine=ours("trips", starts=1).objective),
        rounds=1,
    )
    row = (plain, f"{reached['plain']:.6f}", mine, f"{reached['mine']:.6f}", plain / mine)
    show(("200 plain sweeps, s", "objective", "tenar, s", "objective", "ratio"), [row])


def rolling() -> None:
    series = load("french")[0]
    theirs, mine = race(
        lambda: [fit_tensor_ar(series[:t]).forecast(1) for t in range(450, len(series))],
        lambda: tenar.backtest(series, start=450, intercept=False, n_threads=1),
        rounds=1,
        seconds=3,
    )
    show(("mavats, s", "tenar with all baselines, s", "ratio"), [(theirs, mine, theirs / mine)])


def selected(n_threads: int) -> tenar.Selection:
    return tenar.select(load("cube")[0], intercept=False, n_threads=n_threads)


def select() -> None:
    one, mine = race(partial(ours, "cube"), partial(selected, 1))
    show(("one default fit, s", "tenar.select, s", "in fits"), [(one, mine, mine / one)])


def imputation() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for method in METHODS:
            gappy = partial(tenar.fit, *load("gappy"), method=method, missing="impute")
            runners = partial(ours, "cube", method), partial(gappy, intercept=False, n_threads=1)
            one, mine = race(*runners)
            yield method, one, mine, mine / one

    show(("method", "complete, s", "10% missing, s", "in fits"), rows())


def start_up() -> None:
    command = "from tenar._cli import main; main(['--help'])"
    codes = {"`import numpy`": "import numpy", "`import tenar`": "import tenar", "help": command}
    run = partial(subprocess.run, check=True, capture_output=True, cwd=tempfile.gettempdir())
    times = race(*(partial(run, [sys.executable, "-c", code]) for code in codes.values()))
    rows = ((name, seconds, seconds / times[0]) for name, seconds in zip(codes, times, strict=True))
    show(("in a new interpreter", "s", "over NumPy"), rows)


def errors() -> None:
    def with_errors(name: str, method: str) -> object:
        return ours(name, method).stderr()

    rows = (
        (name, method, 1e3 * mine, mine / theirs)
        for name in ("cube", "lags")
        for method in METHODS
        for theirs, mine in [
            race(partial(peer, name, method), partial(with_errors, name, method), rounds=2)
        ]
    )
    show(("workload", "method", "fit and errors, ms", "share of mavats' fit"), rows)


def threads() -> None:
    names = (*SMALL, "wide", "trips") if DATA.exists() else (*SIMULATED, "wide")
    jobs: dict[str, Any] = {
        name: partial(ours, name, "lse", starts="auto" if name in SMALL else 1) for name in names
    }
    square = np.ones((700, 700))

    def products(n_threads: int) -> object:
        with ThreadPoolExecutor(n_threads) as pool:
            return list(pool.map(np.matmul, [square] * 8, [square.copy()] * 8))

    jobs |= {"select": selected, "separate `dgemm` calls, the machine's limit": products}
    rows = (
        (name, one, two, one / two)
        for name, job in jobs.items()
        for one, two in [race(partial(job, 1), partial(job, 2), rounds=2 if name == "trips" else 6)]
    )
    show(("workload", "one thread, s", "two, s", "speed-up"), rows)


def many() -> None:
    jobs = {"Python threads": fit_on_python_threads, "`prange`": fit_under_prange}
    rows = (
        (name, one, two, one / two)
        for name, job in jobs.items()
        for one, two in [race(partial(job, 1), partial(job, 2), rounds=6)]
    )
    show(("400 default fits on", "one thread, s", "two, s", "speed-up"), rows)


def release() -> None:
    """Time this build beside another, whose interpreter is named in ``TENAR_OTHER_PYTHON``."""
    if "TENAR_OTHER_PYTHON" not in os.environ:
        raise MissingDataError("TENAR_OTHER_PYTHON is not set")

    def best(python: str, workload: str, statement: str) -> float:
        code = (
            "import tenar, timing; from suite.workloads import load;"
            f"x = load({workload!r})[0]; print(*timing.race(lambda: {statement}))"
        )
        return float(subprocess.check_output([python, "-c", code], cwd=Path(__file__).parent))

    jobs = {
        "tiny": "tenar.fit(x, starts=1)",
        "cube": "tenar.select(x, intercept=False, n_threads=1)",
    }
    pythons = os.environ["TENAR_OTHER_PYTHON"], sys.executable
    rows = (
        (workload, f"`{job}`", 1e3 * other, 1e3 * mine, mine / other)
        for workload, job in jobs.items()
        for other, mine in [
            np.min([[best(python, workload, job) for python in pythons] for _ in range(3)], axis=0)
        ]
    )
    show(("workload", "job", "the other build, ms", "this one, ms", "share"), rows)


def tucker() -> None:
    """Iterated fits to the same tolerance, and the largest gap between their projectors."""

    def row(name: str, x: np.ndarray, rank: int, method: str) -> tuple[Any, ...]:
        ranks = (rank,) * (x.ndim - 1)
        mine = partial(tenar.tucker, x, ranks, method=method, centre=False, n_threads=1)
        theirs = partial(fit_tensor_factor, x, ranks, method=method, iterative=True)
        times = race(theirs, mine, rounds=2)
        tracemalloc.start()
        loadings, extra = mine().loadings, tracemalloc.get_traced_memory()[1] / x.nbytes
        tracemalloc.stop()
        pairs = zip(loadings, theirs().loadings, strict=True)
        gap = max(np.abs(a @ a.T - b @ b.T).max() for a, b in pairs)
        return name, method.upper(), *times, times[0] / times[1], f"{gap:.0e}", extra

    series = [
        ("500 x 20 x 20 x 20, ranks 3", factor_series(), 3),
        ("`trips`, ranks 4", load("trips")[0], 4),
    ]
    rows = [row(*each, method) for each in series for method in ("tipup", "topup")]
    rows.append(("geometric mean", "", "", "", geometric_mean(r[4] for r in rows), "", ""))
    show(
        ("series", "method", "mavats, s", "tenar, s", "ratio", "gap", "extra memory over data"),
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        jobs = [rolling, select, imputation, errors, start_up, threads, many, release]
        main(__doc__, [fits, floor, wide, trips, tucker, *jobs])
