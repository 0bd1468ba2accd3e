import numpy as np

import jaxcop
from tests.support import draw


def test_it_holds_its_level():
    pvalues = jaxcop.exchangeability_test(draw(jaxcop.Gumbel(2), 400, 60), replicates=100).pvalue
    assert 0.025 <= np.mean(pvalues < 0.05) <= 0.075


def test_it_finds_asymmetry_whichever_column_is_first():
    rows = draw(jaxcop.Khoudraji(jaxcop.Gumbel(4.0), (0.4, 0.95)), 300)
    first, second = (jaxcop.exchangeability_test(x, replicates=200) for x in (rows, rows[:, ::-1]))
    assert max(first.pvalue, second.pvalue) < 0.01
    np.testing.assert_allclose(first.statistic, second.statistic)
