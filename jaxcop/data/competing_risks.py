"""Notice when one column's event censors another, as death ends the wait for a relapse."""

import itertools

import numpy as np

from jaxcop.data.sets import Data

# Fewer such rows could be a coincidence of rounded times.
_LEAST_ROWS_CUT = 3
# Under one follow-up, many times outlast the other event. Here only a few slips may.
_MOST_OUTLASTING = 0.1
_SETS_JUDGED = 16


def describe_competing_risks(data: Data) -> str:
    """A warning's text, or nothing if the censoring shows no such pattern."""
    if data.censored is None:
        return ""
    values, flags = (x[:_SETS_JUDGED].reshape(-1, data.dim).T for x in (data.values, data.censored))
    for cut, ending in itertools.permutations(range(data.dim), 2):
        if not (side := np.sign(flags[cut].sum())):
            continue
        lead = (side * (values[cut] - values[ending]))[flags[ending] == 0]
        ended = ((lead == 0) & (flags[cut] == side)[flags[ending] == 0]).sum()
        if ended >= _LEAST_ROWS_CUT and (lead > 0).sum() <= _MOST_OUTLASTING * ended:
            return (
                f"These are competing risks: {data.names[cut]!r} is censored by the event of "
                f"{data.names[ending]!r} itself. jaxcop takes censoring to be unrelated to the "
                "values, so its estimates, errors and tests do not hold for them."
            )
    return ""
