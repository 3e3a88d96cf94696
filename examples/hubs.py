"""Taxi trips: finding the hubs.

Run it in a folder with the data; docs/hubs.md says where to get that.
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

model = tenar.tucker(trips, 4).rotated()
tenar.plot.eigenvalues(model)

print(model.summary())
tenar.plot.loadings(model)

autumn = model.core.sel(time=slice("2019-09", "2019-12"))
tenar.plot.series(autumn)

plt.show()
