"""Modules that are imported when one of their names is first used."""

import importlib
from typing import Any


class LazyModule:
    """Stands for ``tenar.<name>``. Unlike `importlib.util.LazyLoader`, it is safe in threads."""

    def __init__(self, name: str) -> None:
        self._name = f"tenar.{name}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self._name), name)
