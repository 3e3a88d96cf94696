"""The installed package: its imports and its version."""

import importlib.metadata
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tenar
from tenar._cli.parser import FIT_OPTIONS

ROOT = Path(__file__).parents[1]


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_a_plain_fit_imports_no_optional_library(tmp_path):
    code = (
        "import sys, tenar; tenar.fit(tenar.TenAR.random((2, 3)).simulate(99)); print(*sys.modules)"
    )
    loaded = set(python(code, tmp_path).stdout.split())
    assert "tenar._core.solver" in loaded
    assert not loaded & {"pandas", "xarray", "matplotlib", "dask", "tqdm"}
    assert tenar.__version__ == importlib.metadata.version("tenar")


@pytest.mark.slow
def test_importing_and_help_load_no_scientific_library_but_numpy(tmp_path):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    for code in ("import tenar", "from tenar._cli import main; main(['fit', '--help'])"):
        loaded = set(python(report + code, tmp_path).stdout.split())
        assert "tenar" in loaded
        assert not loaded & {"scipy", "pandas", "xarray", "tenar._core.solver"}


def test_every_public_name_is_found():
    assert all(getattr(tenar, name) for name in tenar.__all__)


def test_the_command_passes_on_every_option_of_a_fit():
    others = {"data", "ranks", "init", "exog", "progress"}
    assert set(inspect.signature(tenar.fit).parameters) - others == set(FIT_OPTIONS)


def test_a_checkout_that_hides_the_package_says_so():
    assert "hiding the installed package" in python("import tenar", ROOT).stderr


def test_the_version_is_the_same_everywhere():
    for name in ("pyproject.toml", "meson.build", "CITATION.cff"):
        text = (ROOT / name).read_text("utf-8")
        assert re.search(r"^ *version\W+([\d.]+)", text, re.MULTILINE)[1] == tenar.__version__


def test_the_core_imports_only_numpy_scipy_and_itself():
    allowed = {*sys.stdlib_module_names, "numpy", "scipy"}
    for path in [*ROOT.glob("tenar/_core/*.py"), *ROOT.glob("src/*.pyx")]:
        text = path.read_text("utf-8")
        for pair in re.findall(r"^ *(?:from (\S+) import |import (\S+))", text, re.MULTILINE):
            module = "".join(pair)
            assert module.startswith("tenar._core") or module.split(".")[0] in allowed, path.name
