"""The result of a backtest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from tenar import _checks
from tenar._evaluation.scores import Record
from tenar._inference.accuracy import diebold_mariano, errors_persist, losses_persist
from tenar._pickles import reduce_to_record
from tenar._report import Report, Section
from tenar._types import Array, Data, in_words
from tenar._warnings import InferenceWarning, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `tenar.backtest`.

    Parameters
    ----------
    forecasts : series
        The model's forecast of each time from `start` on, in the kind of the data.
    baseline_forecasts : dict
        The same for each baseline.
    losses : DataFrame
        The mean squared error over the cells, for each time and forecaster.
    horizon : int
        How many steps ahead those forecasts are.
    """

    forecasts: Data
    baseline_forecasts: dict[str, Data]
    losses: pd.DataFrame
    horizon: int
    _counts: Array  # of the cells seen at each time
    _record: Record | None = None

    __reduce__ = reduce_to_record

    @property
    def mse(self) -> pd.Series:
        """The mean squared error of each forecaster, over all times and cells."""
        return (
            self.losses.mul(self._counts, axis=0).sum(skipna=False).rename("mse")
            / self._counts.sum()
        )

    @property
    def diebold_mariano(self) -> pd.DataFrame:
        """A test of equal accuracy against each baseline. A negative statistic favours tenar.

        It warns if the losses persist too long for the number of forecasts.
        """
        for caution in self._cautions():
            warn(caution, InferenceWarning)
        return self._tests()

    def _differences(self) -> dict[str, Array]:
        losses = self.losses[self._counts > 0]
        return {name: (losses["tenar"] - losses[name]).to_numpy() for name in losses.columns[1:]}

    def _tests(self) -> pd.DataFrame:
        import pandas as pd

        rows = [diebold_mariano(values, self.horizon) for values in self._differences().values()]
        return pd.DataFrame(rows, self.losses.columns[1:], ["statistic", "pvalue"])

    def _cautions(self) -> Iterator[str]:
        record, horizon = self._record, self.horizon
        lasting = {n for n in self.losses if record and errors_persist(record.errors(n), horizon)}
        names = [
            repr(name)
            for name, values in self._differences().items()
            if lasting & {"tenar", name} or losses_persist(values, horizon)
        ]
        if names:
            yield (
                f"the losses persist too long for {len(self.losses)} forecasts, so the "
                f"Diebold-Mariano test against {', '.join(names)} rejects too often; make more "
                "forecasts with an earlier start=, or trust only a very small p-value"
            )

    def table(self) -> pd.DataFrame:
        """Return `mse` and `diebold_mariano` side by side.

        Returns
        -------
        DataFrame
            A row for tenar and for each baseline, by its short name.
        """
        return self.mse.to_frame().join(self.diebold_mariano).rename_axis("model")

    def scores(self, by: Literal["step", "cell"] | None = None) -> pd.DataFrame:
        """Return each forecaster's errors over all steps up to the horizon.

        The seasonal naive forecast, "snaive", is always included.

        Parameters
        ----------
        by : {"step", "cell"}, optional
            Score each step or each cell apart.

        Returns
        -------
        DataFrame
            The root mean squared and the mean absolute error; the same with each cell scaled by
            its seasonal changes before the first origin (`rmsse` and `mase`); and, if intervals
            were made, their `coverage`.
        """
        if self._record is None:
            raise ValueError("this backtest was made by a release that kept only its last step")
        return self._record.scores(
            None if by is None else _checks.choice("by", by, ("step", "cell"))
        )

    def _report(self) -> Report:
        title = f"{len(self.losses)} forecasts at horizon {self.horizon}"
        table = self.mse.to_frame().join(self._tests()).rename_axis("model")
        table = table.rename(index=in_words).reset_index()
        for name, form in (("statistic", "{:.2f}"), ("pvalue", "{:.3f}")):
            table[name] = table[name].map(form.format, na_action="ignore")
        sections = [Section.of_frame(title, table)]
        if self._record is not None and self._record.bounds is not None:
            scores = self.scores().rename(index=in_words).reset_index()
            sections.append(Section.of_frame("Over all steps up to the horizon", scores, 4))
        notes = ["the mse is the mean squared error, over all times and cells"]
        if self.baseline_forecasts:
            notes.append("a negative Diebold-Mariano statistic favours tenar over that baseline")
        if "es" in self.baseline_forecasts:
            notes.append("exponential smoothing has a fixed span here, and is not fitted")
        if self._record is not None and (ruler := self._record.ruling_slice()):
            notes.append(
                f"{ruler} accounts for over 90% of the squared error; scores() weighs cells equally"
            )
        return Report.of([*sections, Section.of_notes([*notes, *self._cautions()])])

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()
