"""From a table of daily prices to a portfolio's value at risk and expected shortfall for tomorrow.

python examples/portfolio_tail_risk.py prices.csv takes a column of prices for each asset. Without
a file, it makes up four years for three assets. It needs the package `arch`.
"""

import sys

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats

import jaxcop


def made_up_prices() -> pd.DataFrame:
    shape = np.array([[1, 0.6, 0.4], [0.6, 1, 0.5], [0.4, 0.5, 1]]) / 2
    variance, returns = np.ones(3), []
    for shocks in stats.multivariate_t(shape=shape, df=4, seed=0).rvs(1000):
        returns.append(np.sqrt(variance) * shocks)
        variance = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    prices = 100 * np.exp(np.cumsum(returns, axis=0) / 100)
    return pd.DataFrame(prices, columns=["bank", "insurer", "utility"])


prices = jaxcop.read_table(sys.argv[1], dates=True) if sys.argv[1:] else made_up_prices()
if (prices <= 0).any(axis=None):
    sys.exit("The table has values that are not positive. Give prices, not returns.")
returns = 100 * np.log(prices.sort_index().dropna()).diff().dropna()

# Calm and wild days come in runs. What a GARCH model leaves of each return is nearly independent
# from day to day, as a copula's rows should be.
filters = {
    name: arch_model(returns[name], dist="t", rescale=False).fit(disp="off") for name in returns
}
shocks = pd.DataFrame({name: one.std_resid for name, one in filters.items()})
means = np.array([one.params["mu"] for one in filters.values()])
spreads = np.sqrt([one.forecast().variance.iloc[-1, 0] for one in filters.values()])

selection = jaxcop.select(shocks, ["clayton", "gaussian", "student"])
print(selection)
print(f"Best: {selection.best.estimator.model_name}")


def losses(drawn: np.ndarray) -> np.ndarray:
    """Tomorrow's, as a share of a portfolio that holds equally much of each asset."""
    return -np.expm1((means + spreads * drawn) / 100).mean(axis=1)


# Each copula gets the same margins, so the risks differ only through the dependence.
for name in ("Gaussian", "Student"):
    model = selection.fits[name].joint(stats.t)
    simulated = losses(model.sample(200_000))
    at_risk = np.quantile(simulated, 0.995)
    shortfall = simulated[simulated > at_risk].mean()
    print(f"{name}: 99.5% value at risk {at_risk:.2%}, expected shortfall {shortfall:.2%}")

first = shocks.columns[0]
stressed = losses(model.sample(20_000, given={first: shocks[first].quantile(0.005)}))
print(f"If {first} has its worst day in 200, the portfolio loses {stressed.mean():.1%}.")
