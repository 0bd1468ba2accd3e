"""From a table of daily returns to a portfolio's value at risk and expected shortfall.

python examples/portfolio_tail_risk.py returns.csv takes a column of returns for each asset.
Without a file, it makes up four years of returns for three assets.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import jaxcop

if sys.argv[1:]:
    returns = jaxcop.read_table(sys.argv[1])
else:
    shape = np.array([[1, 0.6, 0.4], [0.6, 1, 0.5], [0.4, 0.5, 1]]) * 1e-4
    made_up = stats.multivariate_t(shape=shape, df=4, seed=0).rvs(1000)
    returns = pd.DataFrame(made_up, columns=["bank", "insurer", "utility"])

selection = jaxcop.select(returns, ["clayton", "gaussian", "student"])
print(selection.table[["model", "tau", "lambda_lower", "aic"]].round(3).to_string(index=False))
print(f"Best: {selection.best.estimator.model_name}")

# Each copula gets the same margins, so the risks differ only through the dependence.
weights = np.full(returns.shape[1], 1 / returns.shape[1])
for name in ("Gaussian", "Student"):
    model = selection.fits[name].joint(stats.t)
    losses = -model.sample(200_000) @ weights
    at_risk = np.quantile(losses, 0.995)
    shortfall = losses[losses > at_risk].mean()
    print(f"{name}: 99.5% value at risk {at_risk:.2%}, expected shortfall {shortfall:.2%}")

first = returns.columns[0]
crash = returns[first].quantile(0.005)
stressed = -model.sample(20_000, given={first: crash}) @ weights
print(f"On a day when {first} loses {-crash:.1%}, the portfolio loses {stressed.mean():.1%}.")
