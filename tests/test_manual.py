"""The manual: its examples run and print what it shows, and it leaves nothing out."""

import difflib
import re
import shlex

import pytest
import refresh

import tenar
from tenar._cli import main

PAGES = [refresh.DOCS.parent / "README.md", *sorted(refresh.DOCS.glob("*.md"))]


def likeness(first, second):
    """Compare the words of two outputs. Their digits may differ from one machine to another."""
    words = (re.sub(r"[-\d.]*\d(e[-+]\d+)?", "0", text).split() for text in (first, second))
    return difflib.SequenceMatcher(None, *words, autojunk=False).ratio()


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
            assert likeness(example["output"], output) > 0.8, output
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
