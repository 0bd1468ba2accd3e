import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop.data.dates import as_dates
from jaxcop.report.record import arranged
from tests.support import ROOT, normal_pairs

pytestmark = pytest.mark.versions


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("first-of-month", "2015-01-01", "2015-02-01"),
        ("two-digit-years", "1960-09-30", "1961-09-30"),
        ("from-may", "2000-05-01", "2000-06-01"),
    ],
)
def test_the_dates_of_a_file(name, first, second):
    dates = jaxcop.read_table(ROOT / "tests" / "reference" / f"{name}.csv", dates=True).index
    assert list(dates[:2]) == [pd.Timestamp(first), pd.Timestamp(second)]
    assert dates.is_monotonic_increasing


@pytest.mark.parametrize(
    "layout",
    [
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%d-%m-%y",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%Y-%m-%d",
    ],
)
@pytest.mark.parametrize(
    ("start", "step"),
    [
        ("2015-01-01", "MS"),
        ("1995-01-01", "QS"),
        ("1965-05-01", "MS"),
        ("1999-12-01", "D"),
        ("1931-05-31", "YE-MAY"),
    ],
)
def test_any_layout_in_any_order(layout, start, step):
    dates = pd.date_range(start, periods=80, freq=step)
    for order in np.arange(80), np.arange(80)[::-1], np.random.default_rng(0).permutation(80):
        assert list(as_dates("day", pd.Series(dates[order].strftime(layout)))) == list(dates[order])


@pytest.mark.parametrize(
    ("layout", "step", "start"),
    [
        ("%y/%m/%d", "D", "2019-01-01"),
        ("%m/%d/%y", "YS", "1890-01-01"),
        ("%d/%m/%y %H:%M", "7h", "2019-01-01"),
    ],
)
def test_two_digit_years_that_come_first_or_span_a_century(layout, step, start):
    dates = pd.date_range(start, periods=130, freq=step)
    assert list(as_dates("day", pd.Series(dates.strftime(layout)))) == list(dates)


@pytest.mark.parametrize("kind", ["index", "column", "text", "slip"])
def test_a_row_with_no_date_is_left_out_of_the_order(kind):
    prices = pd.DataFrame(
        normal_pairs(0.5, 40).cumsum(0), pd.date_range("2020", periods=40, name="day")
    )
    newest_first = prices[::-1].reset_index()
    if kind in ("text", "slip"):
        newest_first["day"] = newest_first.day.dt.strftime("%Y-%m-%d")
    newest_first.loc[7, "day"] = "2020-02-31" if kind == "slip" else None
    with pytest.warns(jaxcop.JaxcopWarning, match="1 row.* no date"):
        found = arranged(
            newest_first.set_index("day") if kind == "index" else newest_first, "difference"
        )[0]
    np.testing.assert_allclose(found, prices.drop(prices.index[32]).diff()[1:])
