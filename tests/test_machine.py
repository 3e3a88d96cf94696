"""Limits of the machine, and what is assumed of other libraries."""

import csv
import io
import os
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import tenar
from tenar._cli import main
from tenar._core import machine
from tenar._files import replacing
from tenar._threads import Workers


def blas_threads():
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


def test_overlapping_fits_leave_blas_as_it_was_and_free_to_limit(x):
    def hold(inside, go):
        with Workers(1):
            inside.set()
            go.wait()

    def limited():
        with threadpool_limits(1):
            return blas_threads()

    before, events = blas_threads(), [(threading.Event(), threading.Event()) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        futures = []
        for inside, go in events:
            futures.append(pool.submit(hold, inside, go))
            inside.wait()
        for future, (_, go) in zip(futures, events, strict=True):
            go.set()
            future.result()
        assert blas_threads() == before
        tenar.fit(x)
        assert set(pool.submit(limited).result()) == {1}


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b", {"a/memory.max": "2000000", "a/b/memory.max": "max", "a/b/cpu.max": "50 100"}),
        (
            "3:memory:/a\n2:cpu,cpuacct:/",
            {
                "memory/a/memory.limit_in_bytes": "2000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "50",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_control_groups(membership, files, tmp_path, monkeypatch):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    for name in ("_installed_memory", "_cpu_quota"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert (machine.memory(), machine.usable_cores()) == (1e6, 1)


def test_a_masked_dask_array(x):
    masked = np.ma.masked_array(x.copy())
    masked[295, 0, 0], masked.data[295, 0, 0] = np.ma.masked, -999
    lazy = pytest.importorskip("dask.array").from_array(masked, (50, 3, 4), asarray=False)
    options = {"start": 293, "baselines": (), "missing": "impute", "refit_every": 9}
    assert_allclose(*(tenar.backtest(data, **options).mse for data in (masked, lazy)))


def test_a_header_that_claims_a_vast_array(x, tmp_path):
    tenar.fit(x).save(tmp_path / "good")
    header, claim = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "good") as old, zipfile.ZipFile(tmp_path / "bad", "w") as new:
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "shift.npy" else old.read(name))
    with pytest.raises(ValueError, match="claims the shape"):
        tenar.load(tmp_path / "bad")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_the_draft_of_a_private_file_is_private(tmp_path):
    (tmp_path / "model").touch(0o600)
    with replacing(tmp_path / "model") as draft:
        assert os.fstat(draft.fileno()).st_mode & 0o077 == 0


def test_a_carriage_return_cannot_start_a_formula(labelled, tmp_path):
    tenar.fit(labelled.assign_coords(origin=["p\r=1+1", "q", "r"])).save(tmp_path / "m.npz")
    assert main(["forecast", str(tmp_path / "m.npz"), "--output", str(tmp_path / "o.csv")]) == 0
    with open(tmp_path / "o.csv", newline="", encoding="utf-8") as file:
        assert [cell for row in csv.reader(file) for cell in row if cell.startswith("=")] == []
