import numpy as np

from jaxcop.hypotheses.statistics import p_values


def test_a_p_value_counts_equal_and_failed_replicates_and_is_never_zero():
    replicates = np.tile([1.0, 2.0, 3.0, np.nan], (3, 1))
    np.testing.assert_array_equal(
        p_values(np.array([2, 9, np.nan]), replicates), [0.7, 0.3, np.nan]
    )
    assert p_values(np.array([9.0]), replicates[:1, :3]) == 0.125
