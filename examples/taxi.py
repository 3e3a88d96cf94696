"""Taxi trips: forecasting 4,761 routes.

Run it in a folder with the data; docs/taxi.md says where to get that.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import tenar

years = [np.load(f"yellow_taxi_trip_{year}.npz")["arr_0"] for year in (2017, 2018, 2019)]
days, zones = pd.date_range("2017-01-01", "2019-12-31"), range(69)
coords = [("pickup", zones), ("dropoff", zones), ("time", days)]
trips = xr.DataArray(np.concatenate(years, axis=2), coords, name="trips").transpose("time", ...)

known, later = trips.sel(time=slice("2019-09-30")), trips.sel(time=slice("2019-10-01", None))
model = tenar.auto(known, horizon=14)
print(model.summary())

by_size = np.argsort(-known.mean("time").values, axis=None)
routes = [divmod(int(by_size[place]), 69) for place in (0, 5, 20, 100, 400, 1500)]
axes = tenar.plot.forecast(model, 14, history=42, cells=routes)
for route, panel in zip(routes, axes.flat, strict=False):
    panel.plot(later.time[:14], later[:14, *route], "k.", markersize=4)

result = tenar.backtest(trips, model="auto", start="2019-11-01", horizon=7, refit_every=365)
print(result)

panel = tenar.plot.accuracy(result, "snaive")

plt.show()
