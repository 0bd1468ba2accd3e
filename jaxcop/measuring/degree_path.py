"""`degree_path`: the Bezier plug-in estimates at each degree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.copulas.families import Bezier
from jaxcop.data.checks import prepare
from jaxcop.engine.blocks import MEASURES
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit, warn_of_trouble
from jaxcop.runtime.devices import Device
from jaxcop.runtime.threads import on_threads


def degree_path(
    data: Any, degrees: Iterable[int] = range(1, 21), *, device: Device = None
) -> pd.DataFrame:
    """Return a table of the Bezier plug-in tau and tail coefficients at each degree.

    data: The rows have shape (n, 2), and any scale. Leading axes make a batch of data sets.
    degrees: These are the degrees to fit.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    sets = prepare(data)
    estimators = [Estimator(Bezier, "cvm", degree=degree) for degree in degrees]

    def at_degree(estimator: Estimator) -> tuple[Fit, pd.DataFrame]:
        fitted = Fit(Fitted.of(sets, estimator, Run(device=device)))
        columns = {"dataset": np.arange(len(sets))} if sets.batch_shape else {}
        values = {
            name: np.ravel(getattr(fitted, name)) for name in (*MEASURES, "objective", "converged")
        }
        return fitted, pd.DataFrame({**columns, "degree": estimator.degree, **values})

    fits, parts = zip(*on_threads(at_degree, estimators), strict=True)
    for fitted in fits:
        warn_of_trouble(fitted)
    return pd.concat(parts, ignore_index=True)
