"""``tenar read``: what was understood of a file."""

from argparse import Namespace

import numpy as np

import tenar
from tenar._cli import inputs, output


def read(options: Namespace) -> None:
    from tenar._calendar import TimeAxis, format_times

    data = inputs.read_whole(options)
    series = tenar.as_xarray(data)
    time, *modes = series.dims
    facts = {"time": f"{len(series):,} steps, with no dates"}
    if time in series.indexes:
        axis = TimeAxis(series.indexes[time])
        texts, zone = format_times(axis.index), getattr(axis.index, "tz", None)
        facts["time"] = (
            f"{len(texts):,} times, from {texts[0]} to {texts[-1]}" + f", in {zone}" * bool(zone)
        )
        facts["frequency"] = axis.frequency + f", with gaps of up to {axis.longest_break}" * (
            axis.longest_break > 0
        )
    for number, mode in enumerate(modes, 1):
        labels = [" ".join(str(label).split()) for label in series.get_index(mode)]
        more = ", ..." if len(labels) > 5 else ""
        facts[f"mode {number}"] = f"{mode} ({len(labels):,}): {', '.join(labels[:5])}{more}"
    absent = np.isnan(series.values)
    if not absent.all():
        facts["values"] = (
            f"{series.name or 'numbers'}, from {series.min():.6g} to {series.max():.6g}"
        )
    facts["missing"] = f"{absent.sum():,} of {absent.size:,} ({absent.mean():.1%})"
    if never := absent.all(axis=0).sum():
        facts["missing"] += f"; {never:,} cells have no value at all"
    found = getattr(data, "encoding", {})
    if marks := found.get("missing_marks"):
        facts["missing"] += f"; written as {', '.join(map(repr, marks))}"
    if unused := found.get("unused_columns"):
        facts["dropped"] = ", ".join(name or "(unnamed)" for name in unused)
    if found.get("sheet"):
        facts["sheet"] = found["sheet"]
    lines = [*facts.items(), *(("note", note) for note in found.get("notes", ()))]
    output.show("".join(f"{name:11}{fact}\n" for name, fact in lines))
