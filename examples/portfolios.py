"""Portfolios: what predicts returns?.

Run it in a folder with the data; docs/portfolios.md says where to get that.
"""

import matplotlib.pyplot as plt

import tenar

returns = tenar.read_french("32_Portfolios_ME_BEME_OP_2x4x4.csv").sel(time=slice("1963", "2018"))
print(dict(returns.sizes))
choice = tenar.select(returns, max_order=2, max_rank=2, criterion="hqic", method="mle")
print(choice)

fit = choice.fit
print(fit.test_normality())
print(fit.test_whiteness(lags=6, cov_type="robust"))

axes = tenar.plot.coefficients(fit, cov_type="robust", standardised=True)

for others in ("identity", "mean"):
    terms = [tenar.Term(1, ["full", others, others])]
    simple = tenar.fit(returns, terms=terms, method="mle")
    for cov_type in ("classic", "robust"):
        test = simple.test_causality(caused="ME1", causing="ME2", mode="size", cov_type=cov_type)
        print(f"{others:9}{cov_type:8} big stocks do not lead small ones: p = {test.pvalue:.4f}")

print(tenar.backtest(returns, start="2001", method="mle", baselines=["mean", "var"]))

plt.show()
