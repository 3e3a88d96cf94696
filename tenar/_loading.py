"""Opening a saved model of either kind."""

import os
from collections.abc import Mapping
from typing import Any

from tenar._auto import storage
from tenar._auto.model import AutoFit
from tenar._fit.fit import Fit
from tenar._storage import archive, record
from tenar._tucker import storage as factor_storage
from tenar._tucker.model import TuckerFit


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that ``save`` wrote, in this release or an earlier one.

    Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like
        The ``.npz`` file.

    Returns
    -------
    Fit, AutoFit or TuckerFit

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> tenar.fit(x).save("model.npz")
    >>> tenar.load("model.npz").nobs
    299
    """
    return archive.read_file(path, _unpack)


def _unpack(arrays: Mapping[str, Any]) -> Fit | AutoFit | TuckerFit:
    if archive.format_of(arrays) == storage.FORMAT:
        return AutoFit(storage.unpack(arrays))
    if archive.format_of(arrays) == factor_storage.FORMAT:
        return TuckerFit(*factor_storage.unpack(arrays))
    return Fit(record.unpack(arrays))
