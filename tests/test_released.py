"""Code written for a release still runs, and what it stored still loads.

Each folder in released/ was written by released/record.py under that release.
"""

import copy
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released import record

import tenar
from tenar._cli.parser import build_parser

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("released/*/api.json"))
RELEASES = [folder for folder in RECORDS if "sktime" not in folder.name]

#: Results of 0.1.0 that misled: Diebold-Mariano tests, and updates that missed a better optimum
#: or began from a poorer filling.
CORRECTED = r"^backtest:.*(statistic|pvalue)$|^fit-(constant|exog|imputed):updated/coefs"


def read(release, name):
    return json.loads((release / f"{name}.json").read_text("utf-8"))


def needs_another_pandas(path):
    """Whether a sample holds objects that another major version of pandas pickled."""
    written = read(path.parent, "api")["versions"]["pandas"]
    holds_pandas = path.suffix == ".pickle" and b"pandas." in path.read_bytes()
    return holds_pandas and written.split(".")[0] != pd.__version__.split(".")[0]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def api(request):
    return read(request.param, "api")


def test_a_release_is_recorded():
    assert RELEASES


@pytest.mark.parametrize("folder", RECORDS, ids=lambda folder: folder.name)
def test_public_names_and_parameters_are_kept(folder):
    pytest.importorskip("matplotlib" if folder in RELEASES else "sktime")
    api = read(folder, "api")
    current = record.python_api() if folder in RELEASES else record.sktime_api()
    assert not api["python"].keys() - current.keys()
    for name, old in api["python"].items():
        new = current[name]
        assert new["kind"] == old["kind"], name
        assert set(new.get("bases", ())) >= set(old.get("bases", ())), name
        added = {parameter["name"]: parameter for parameter in new.get("parameters", ())}
        for parameter in old.get("parameters", ()):
            assert added.pop(parameter["name"], None) == parameter, name
        for parameter in added.values():
            assert parameter["default"] or parameter["kind"].startswith("VAR_"), name


def test_commands_and_flags_are_kept(api):
    current = record.flags(build_parser())
    assert not api["flags"].keys() - current.keys()
    for flag, old in api["flags"].items():
        new = current[flag]
        assert (new["nargs"], new["default"]) == (old["nargs"], old["default"]), flag
        assert new["required"] <= old["required"], flag
        if new["choices"] is not None:
            assert old["choices"] is not None, flag
            assert set(new["choices"]) >= set(old["choices"]), flag


def test_compiled_signatures_and_constants_are_kept(api):
    current = record.compiled_api()
    assert {name: current.get(name) for name in api["compiled"]} == api["compiled"]


def test_a_seed_draws_the_starts_that_it_did():
    current = record.searches()
    for name, objectives in read(RELEASES[1], "api")["searches"].items():
        np.testing.assert_allclose(current[name], objectives, atol=1e-7, err_msg=name)


# The samples are short, and some have spare terms, so they draw the warnings that they should.
@pytest.mark.filterwarnings("default::tenar.TenarWarning")
@pytest.mark.parametrize(
    "path",
    [release / name for release in RECORDS for name in read(release, "expected")],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_stored_samples_give_the_same_values(path):
    if path.parent not in RELEASES:
        pytest.importorskip("sktime")
    if needs_another_pandas(path):
        pytest.skip(f"pandas {pd.__version__} may not load another major version's pickles")
    values, expected = record.observe(path), read(path.parent, "expected")[path.name]
    assert not expected.keys() - values.keys()
    for key, old in expected.items():
        if path.parent.name == "0.1.0" and re.search(CORRECTED, f"{path.stem}:{key}"):
            continue
        if path.parent.name == "0.1.0" and key == "statistics" and "mle" not in path.stem:
            old[2] = values[key][2]  # the log-likelihood, which had no one definition
        if isinstance(old, str):
            assert values[key] == old, key
        else:
            assert np.shape(values[key]) == np.shape(old), key
            np.testing.assert_allclose(values[key], old, rtol=1e-7, atol=1e-10, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_pickles_load_in_a_fresh_interpreter(release, tmp_path):
    files = [str(path) for path in release.glob("*.pickle") if not needs_another_pandas(path)]
    code = f"import pickle; print(len([pickle.load(open(file, 'rb')) for file in {files}]))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert int(done.stdout) == len(files) > 0


@pytest.mark.filterwarnings("default::tenar.TenarWarning")
@pytest.mark.parametrize("path", sorted(RELEASES[1].glob("*.pickle")), ids=lambda path: path.stem)
def test_todays_pickles_name_no_file_that_could_move(path, tmp_path):
    if needs_another_pandas(path):
        pytest.skip(f"pandas {pd.__version__} may not load another major version's pickles")
    again = tmp_path / path.name
    again.write_bytes(pickle.dumps(copy.deepcopy(pickle.loads(path.read_bytes()))))
    modules = set(re.findall(rb"tenar\.[\w.]+", again.read_bytes()))
    assert modules <= {b"tenar._pickles", b"tenar._warnings"}
    np.testing.assert_equal(record.observe(again), record.observe(path))


@pytest.mark.parametrize(("module", "name"), [("fitting", "fit"), ("forecaster", "Forecaster")])
def test_a_pickle_may_name_a_function_where_it_used_to_be(module, name):
    assert pickle.loads(f"ctenar._results.{module}\n{name}\n.".encode()) is getattr(tenar, name)
