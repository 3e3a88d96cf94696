"""Run the examples on the manual's pages, and write in what they print and draw.

    python docs/refresh.py [PAGE ...]

A ``text`` block straight after a ``python`` block holds what that prints, warnings included. A
picture straight after either is the figure that it draws. A case study needs its data, from the
folder in ``TENAR_DATA``, and its code is also written to a script in ``examples/``.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt

import tenar

DOCS = Path(__file__).resolve().parent
DATA = Path(os.environ.get("TENAR_DATA", DOCS.parents[1] / "shared" / "data")).resolve()

#: The files that each case study opens.
NEEDS = {
    "portfolios.md": ["french/32_Portfolios_ME_BEME_OP_2x4x4.csv"],
    "taxi.md": [f"taxi/yellow_taxi_trip_{year}.npz" for year in (2017, 2018, 2019)],
    "hubs.md": [f"taxi/yellow_taxi_trip_{year}.npz" for year in (2017, 2018, 2019)],
    "countries.md": ["oecd/oecd_long.csv"],
}

EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^)]+)\))?",
    re.DOTALL,
)


def stock(page: Path, folder: Path) -> None:
    """Put the files that a page opens in a folder."""
    for file in (
        DOCS.parent / "examples" / "sales.csv",
        *(DATA / n for n in NEEDS.get(page.name, ())),
    ):
        shutil.copyfile(file, folder / file.name)


def run(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Yield each example with what it prints. Its figure is open until the next is asked for."""
    names: dict[str, object] = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
            warnings.simplefilter("always", tenar.TenarWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(example["code"], str(page), "exec"), names)
        yield example, "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
        plt.close("all")


def script(page: Path) -> str:
    """Return a case study as a program."""
    text = page.read_text("utf-8")
    title = text.splitlines()[0].removeprefix("# ")
    code = "\n".join(example["code"] for example in EXAMPLE.finditer(text))
    where = f"Run it in a folder with the data; docs/{page.name} says where to get that."
    code = "import matplotlib.pyplot as plt\n" + "\n" * code.startswith("import tenar") + code
    return f'"""{title}.\n\n{where}\n"""\n\n{code}\nplt.show()\n'


def refresh(page: Path) -> None:
    text, edits = page.read_text("utf-8"), []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        stock(page, Path(folder))
        for example, output in run(page):
            if example["output"] is not None:
                edits.append((*example.span("output"), output))
            if example["picture"]:
                plt.gcf().savefig(page.parent / example["picture"], dpi=90)
    for start, stop, output in reversed(edits):
        text = text[:start] + output + text[stop:]
    page.write_text(text, "utf-8")
    if page.name in NEEDS:
        (DOCS.parent / "examples" / f"{page.stem}.py").write_text(script(page), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for path in map(Path, sys.argv[1:] or [DOCS.parent / "README.md", *DOCS.glob("*.md")]):
        refresh(path.resolve())
