"""The ``tenar`` command. It only parses and prints."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from tenar._cli.parser import OPTION_NAMES, build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the status to exit with."""
    options = build_parser().parse_args(arguments)
    try:
        from tenar._cli import commands  # only now, so that help is quick

        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            getattr(commands, options.command)(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename and error.strerror
        _report("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
        return 1
    return 0


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    _report("warning", message)


def _report(kind: str, message: object) -> None:
    """Print one line, with the library's ``name=value`` spelled as the command's flags."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), (match[2] or "").strip("\"'")
        if name == "time" and value.isdecimal():  # a place in the data, not the option
            return match[0]
        if value in ("True", "False"):
            return f"--{name}" if value == "True" else f"--no-{name}"
        return f"--{name} {value}".rstrip()

    value = r"""(?:("[^"]*"|'[^']*'|True|False|nan\b|-?\d+(?![-\d]))|(?=[\s,.;)]|$))"""
    line = re.sub(rf"\b({'|'.join(OPTION_NAMES)})={value}", flag, " ".join(str(message).split()))
    line = line.replace("tenar.auto", "tenar auto").replace("outliers=False", "--keep-outliers")
    line = line.replace("--no-header", "--header none")
    print(f"tenar: {kind}: {line}", file=sys.stderr)
