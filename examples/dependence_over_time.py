"""Did shares and oil always move together? Kendall's tau as a smooth curve in time.

The data are daily prices from 1999 to 2018, which come with the package `arch`: the S&P 500, and
West Texas crude oil from the US Energy Information Administration.
"""

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500, wti

import jaxcop

prices = pd.DataFrame({"shares": sp500.load()["Adj Close"], "oil": wti.load()["DCOILWTICO"]})
returns = 100 * np.log(prices.dropna()).diff().dropna()

# Ranks need margins that stay put, so each return is divided by its own day's volatility.
shocks = returns.apply(lambda column: arch_model(column, o=1, dist="t").fit(disp="off").std_resid)

basis = jaxcop.bernstein_basis(np.linspace(0, 1, len(shocks)), 6)
fit = jaxcop.fit(shocks, "student", covariates=basis, serial=True)
print(fit)

curve = pd.DataFrame(np.transpose(fit.tau_at(basis)), shocks.index, ["tau", "low", "high"])
print(curve.groupby(curve.index.year).first()[1::3].round(2))
print(f"The dependence varies: {fit.constancy_pvalue < 0.001}")
jaxcop.viz.plot_tau(fit, shocks.index).figure.savefig("tau-over-time.png")
