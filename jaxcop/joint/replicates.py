"""New rows for the bootstrap of a joint model.

They are drawn from the model itself, since a short record holds too few extremes to resample. Where
the model does not describe how they were seen, as with weights, censoring, gaps, covariates, serial
dependence or an empirical margin, the data's own rows are resampled instead.
"""

from dataclasses import replace

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.joint.model import JointModel
from jaxcop.resampling.rows import rows_drawn

# A round of refits holds at most so many replicates, and so many rows.
_REPLICATES_AT_ONCE, _ROWS_AT_ONCE = 128, 100_000


def width_of_a_round(data: Data) -> int:
    return int(np.clip(_ROWS_AT_ONCE // len(data.rows), 2, _REPLICATES_AT_ONCE))


def drawn_rows(
    data: Data, model: JointModel | None, count: int, generator: np.random.Generator
) -> Data:
    """model: None if some margin was not fitted to its column, and so may not describe it."""
    copies, rows = data.subset(np.zeros(count, np.intp)), len(data.rows)
    is_plain = data.weights is data.censored is data.covariates is None and not data.has_gaps
    if model is not None and is_plain and not data.serial:
        extra = 0 if copies.partial is None else copies.partial.values.shape[1]
        values = model.sample(count * (rows + extra), int(generator.integers(2**62)))
        values, beside = np.split(values.reshape(count, rows + extra, -1), [rows], 1)
        partial = copies.partial and replace(
            copies.partial, values=beside + 0 * copies.partial.values, censored=None
        )
        return replace(copies, values=values, partial=partial)

    def resampled(some: Data) -> Data:
        length = series.block_length(some.values.shape[1]) if data.serial else 1
        return some.reordered(
            np.asarray(rows_drawn(generator.random(some.values.shape[:2]), length))
        )

    return replace(resampled(copies), partial=copies.partial and resampled(copies.partial))
