import numpy as np
import pytest

import jaxcop
from jaxcop.hypotheses.statistics import p_values
from tests.support import reference


def test_a_p_value_counts_equal_and_failed_replicates_and_is_never_zero():
    replicates = np.tile([1.0, 2.0, 3.0, np.nan], (3, 1))
    np.testing.assert_array_equal(
        p_values(np.array([2, 9, np.nan]), replicates), [0.7, 0.3, np.nan]
    )
    assert p_values(np.array([9.0]), replicates[:1, :3]) == 0.125


@pytest.mark.parametrize(
    "row",
    list(
        reference("gof_statistics")
        .query("statistic.str.startswith('kendall') or statistic == 'copula-cvm'")
        .itertuples()
    ),
    ids=lambda row: f"{row.family} {row.statistic}",
)
def test_the_statistics_are_those_of_r(row):
    test = jaxcop.gof(
        reference("gumbel-150"), row.family, "itau", statistic=row.statistic, replicates=0
    )
    assert test.statistic == pytest.approx(row.value, abs=1e-4)
