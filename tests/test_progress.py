"""What a person at a terminal sees of long work."""

import io
import sys

import numpy as np
import pytest

import tenar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """Return a function that gives what a call shows, with all work taken as long."""
    monkeypatch.setattr("tenar._progress.DELAY", 0)

    def run(function, *arguments, stream=Terminal, **options):
        lines = []
        monkeypatch.setattr(sys, "stderr", stream())
        monkeypatch.setattr("tqdm.tqdm.update", lambda bar, count=1: lines.append(bar.desc))
        function(*arguments, **options)
        return "\n".join(lines)

    return run


def test_imputation_and_sweeps_say_how_far_they_are(x, shown):
    gappy = x.copy()
    gappy[5::9, 0, 0] = np.nan
    assert "imputing: round 2" in shown(tenar.fit, gappy, missing="impute")
    assert "imputing: round 2" in shown(tenar.select, gappy, 1, 1, missing="impute")
    wide = tenar.TenAR.random((40, 40), seed=0).simulate(400, seed=0)
    assert "fitting: sweep" in shown(tenar.fit, wide, starts=1, engine="stream")


def test_silence_where_it_is_asked_for_or_no_one_is_watching(x, shown):
    gappy, options = x.copy(), {"missing": "impute"}
    gappy[5::9, 0, 0] = np.nan
    assert shown(tenar.fit, gappy, progress=False, **options) == ""
    assert shown(tenar.fit, gappy, stream=io.StringIO, **options) == ""
    assert shown(tenar.backtest, gappy, start=len(x) - 2, progress=False, **options) == ""
    assert "imputing" not in shown(tenar.backtest, gappy, start=len(x) - 2, **options)
