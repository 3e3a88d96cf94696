"""What ``help()`` and ``--help`` say: it is complete, and its examples run."""

import argparse
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import tenar
from tenar._cli.parser import build_parser

#: Classes that only tenar makes.
RESULTS = (tenar.Fit, tenar.AutoFit, tenar.TuckerFit, tenar.Forecaster)


def public():
    """Yield the name and the value of each public function, class, method and property."""
    for module in (tenar, tenar.tensor, tenar.transforms, tenar.plot):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                yield f"{module.__name__}.{name}", value
            if inspect.isclass(value) and not issubclass(value, Warning):
                for member, part in inspect.getmembers(value):
                    if member[0] != "_" and (callable(part) or inspect.isdatadescriptor(part)):
                        yield f"{name}.{member}", part


PUBLIC = dict(public())


def sections(value):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_says_what_goes_in_and_what_comes_out(name):
    value = PUBLIC[name]
    assert inspect.getdoc(value)
    if not callable(value) or value in RESULTS or name.endswith("Warning"):
        return
    found = sections(value)
    lines = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(lines)))
    taken = set(inspect.signature(value).parameters) - {"self"}
    assert described == {parameter for parameter in taken if parameter[0] != "_"}
    returns = inspect.isfunction(value) and value.__annotations__["return"] not in (None, "None")
    assert ("Returns" in found) == returns or not inspect.isfunction(value)
    if inspect.isfunction(value) and name.startswith("tenar."):
        assert "Examples" in found


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner().run(test, out=report.append)
    plt.close("all")
    assert tried and not failed, "".join(report)


def test_every_flag_has_help():
    def actions(parser):
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for command in action.choices.values():
                    yield from actions(command)
            else:
                yield action

    assert [action.dest for action in actions(build_parser()) if not action.help] == []
