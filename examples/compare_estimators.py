"""Does the smoothed CvM estimator beat the classic ones? It depends on a divisor."""

from matplotlib import pyplot

import jaxcop

estimators = {
    "itau": "itau",
    "mpl": "mpl",
    "smoothed, over n - 1": {"method": "cvm-bernstein", "smoothing": 30},
    "smoothed, over n": {"method": "cvm-bernstein", "smoothing": 30, "divisor": "n"},
}
copulas = [jaxcop.Gumbel.from_tau(tau) for tau in (0.2, 0.4, 0.6, 0.8)]
result = jaxcop.study(copulas, [150], estimators, replications=2000)
print(result.to_markdown("theta", "mse"))

jaxcop.viz.plot_mse(result, "theta")
pyplot.savefig("mse.png")
