"""The manual: its examples run and print what it shows, and it leaves nothing out."""

import re
import shlex
from decimal import Decimal
from itertools import zip_longest

import pytest
import refresh

import tenar
from tenar._cli import main

PAGES = [refresh.DOCS.parent / "README.md", *sorted(refresh.DOCS.glob("*.md"))]


NUMBER = re.compile(r"((?:(?<![\w-])-)?\d+(?:\.\d+)?(?:e[-+]\d+)?)")


def differences(shown, printed):
    """Return the words that differ. A number may be out by 1%, or by one in its last decimal."""
    words = (NUMBER.sub(r" \1 ", text).split() for text in (shown, printed))

    def agree(first, second):
        if not (NUMBER.fullmatch(first) and NUMBER.fullmatch(second)):
            return first == second
        last = 1.01 * 10.0 ** Decimal(first).as_tuple().exponent if "." in first else 0
        return float(second) == pytest.approx(float(first), rel=0.01, abs=last)

    return [pair for pair in zip_longest(*words, fillvalue="") if not agree(*pair)]


def test_a_changed_figure_is_noticed():
    assert not differences("error 0.69, in 1200", "error  0.70, in 1203")
    assert differences("error 0.69", "error 0.75") == [("0.69", "0.75")]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, request):
    if page.name in refresh.NEEDS:
        request.getfixturevalue("data_dir")
    monkeypatch.chdir(tmp_path)
    refresh.stock(page, tmp_path)
    for example, output in refresh.run(page):
        if example["output"] is None:
            assert "Warning: " not in output
        else:
            assert not differences(example["output"], output), output
    for line in re.findall(r"^\$ tenar (.*)", page.read_text("utf-8"), re.MULTILINE):
        assert main(shlex.split(line)) == 0


def test_every_link_leads_to_a_file():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), page.name


@pytest.mark.parametrize("name", refresh.NEEDS)
def test_a_case_study_and_its_script_agree(name):
    script = (refresh.DOCS.parent / "examples" / name).with_suffix(".py")
    assert script.read_text("utf-8") == refresh.script(refresh.DOCS / name)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (refresh.DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    modules = (tenar, tenar.tensor, tenar.transforms, tenar.plot)
    names = [name for module in modules for name in module.__all__]
    assert sorted([*listed, "tensor", "transforms"]) == sorted(names)
