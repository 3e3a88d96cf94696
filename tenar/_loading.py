"""Opening a saved model of either kind."""

import os
from collections.abc import Mapping
from typing import Any

from tenar._auto import storage
from tenar._auto.model import AutoFit
from tenar._results.fit import Fit
from tenar._storage import archive, record


def load(path: str | os.PathLike[str]) -> Any:
    """Return the `Fit` or the `AutoFit` that ``save`` wrote. Nothing in the file is executed."""
    return archive.read_file(path, _unpack)


def _unpack(arrays: Mapping[str, Any]) -> Fit | AutoFit:
    if archive.format_of(arrays) == storage.FORMAT:
        return AutoFit(storage.unpack(arrays))
    return Fit(record.unpack(arrays))
