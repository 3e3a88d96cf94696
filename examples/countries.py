"""Countries: how a shock spreads.

Run it in a folder with the data; docs/countries.md says where to get that.
"""

import matplotlib.pyplot as plt
import numpy as np

import tenar

data = tenar.read_csv("oecd_long.csv").rename("percent")
indexes = ["gdp", "production", "cpi"]
data.loc[:, indexes] = 100 * np.log(data.loc[:, indexes])
print(dict(data.sizes))

options = {"method": "mle", "transform": "difference", "exog": tenar.seasonal("quarter")}
choice = tenar.select(data, max_order=2, max_rank=2, criterion="bic", **options)
print(choice)

fit = choice.fit
for caused, causing in (("CAN", "USA"), ("USA", "CAN")):
    print(fit.test_causality(caused, causing, mode="country", cov_type="robust"))

print(fit.test_separability())
shock = {"impulse": ("gdp", "USA"), "cumulative": True, "separable": False}
bands = {"draws": 200, "bootstrap": "wild", "correction": "full"}
axes = tenar.plot.irf(fit, 12, "generalised", **shock, **bands)

order = {"country": ["USA", "DEU"], "indicator": ["gdp", "production", "cpi", "long_rate"]}
cells = [("gdp", country) for country in ("USA", "CAN", "DEU", "FRA", "GBR")]
axes = tenar.plot.fevd(fit, 8, by="country", order=order, separable=False, cells=cells)

plt.show()
