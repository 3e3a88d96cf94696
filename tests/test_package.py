"""The installed package: its imports, and the examples in its docs."""

import importlib.metadata
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tenar
from tenar._cli import main
from tenar._cli.parser import FIT_OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_a_plain_fit_imports_no_optional_library(tmp_path):
    code = (
        "import sys, tenar; tenar.fit(tenar.TenAR.random((2, 3)).simulate(99)); print(*sys.modules)"
    )
    loaded = set(python(code, tmp_path).stdout.split())
    assert "tenar._core.solver" in loaded
    assert not loaded & {"pandas", "xarray", "matplotlib", "dask", "tqdm"}
    assert tenar.__version__ == importlib.metadata.version("tenar")


def test_importing_and_help_load_no_scientific_library_but_numpy(tmp_path):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    for code in ("import tenar", "from tenar._cli import main; main(['fit', '--help'])"):
        loaded = set(python(report + code, tmp_path).stdout.split())
        assert "tenar" in loaded
        assert not loaded & {"scipy", "pandas", "xarray", "tenar._core.solver"}


def test_every_public_name_is_found():
    assert all(getattr(tenar, name) for name in tenar.__all__)


def test_the_pickles_of_a_release_load_in_a_fresh_interpreter(tmp_path):
    files = [str(path) for path in ROOT.glob("tests/released/*/*.pickle")]
    code = f"import pickle; print(len([pickle.load(open(file, 'rb')) for file in {files}]))"
    assert python(code, tmp_path).stdout.strip() == str(len(files))


def test_the_command_passes_on_every_option_of_a_fit():
    others = {"data", "ranks", "init", "exog", "progress"}
    assert set(inspect.signature(tenar.fit).parameters) - others == set(FIT_OPTIONS)


def test_a_checkout_that_hides_the_package_says_so():
    assert "hiding the installed package" in python("import tenar", ROOT).stderr


@pytest.mark.filterwarnings("ignore::tenar.TenarWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|console)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for line in re.findall(r"^\$ tenar (.*)", code, re.MULTILINE):
            assert main(shlex.split(line)) == 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [
        name
        for kind in (tenar.Fit, tenar.AutoFit, tenar.TenAR)
        for name in vars(kind)
        if name[0] != "_"
    ]
    names = [
        *tenar.__all__,
        *tenar.tensor.__all__,
        *tenar.transforms.__all__,
        *tenar.plot.__all__,
        *members,
    ]
    assert [name for name in names if not re.search(rf"\b{name}\b", page)] == []
