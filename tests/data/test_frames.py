"""Frames whose labels, types or censoring could be misread."""

import csv
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcop
from jaxcop.display.text_tables import to_csv
from tests.support import draw, followed_up, normal_pairs, reference

PAIRS = pd.DataFrame(normal_pairs(0.5, 300), columns=["a", "b"])


def test_flags_are_matched_by_name():
    flags = pd.DataFrame({"a": PAIRS.a > 0.5, "b": False})
    cut = PAIRS.clip(upper=[0.5, 9], axis=1)
    expected = jaxcop.fit(cut, "frank", censored=flags).params
    assert jaxcop.fit(cut, "frank", censored=flags[["b", "a"]]).params == expected
    assert jaxcop.fit(cut, "frank", events=~flags[["b", "a"]]).params == expected


@pytest.mark.parametrize("name", ["weights", "covariates", "censored"])
def test_an_index_in_another_order_is_warned_of(name):
    beside = PAIRS * 0 if name == "censored" else pd.Series(np.arange(300) % 7 + 1.0)
    with pytest.warns(jaxcop.JaxcopWarning, match=f"index of {name}.*position.*loc"):
        found = jaxcop.fit(PAIRS, "frank", **{name: beside[::-1]})
    by_position = jaxcop.fit(PAIRS, "frank", **{name: beside.to_numpy()[::-1]})
    np.testing.assert_array_equal(found.params, by_position.params)


@pytest.mark.versions
def test_ordered_labels_count_by_their_order():
    words = ["low", "middle", "high"]
    codes = np.digitize(PAIRS, [-0.5, 0.5])
    frame = pd.DataFrame(
        {k: pd.Categorical.from_codes(codes[:, k], words, ordered=True) for k in (0, 1)}
    )
    in_polars = pl.DataFrame(np.array(words)[codes]).cast(pl.Enum(words))
    for table in frame, in_polars:
        assert jaxcop.fit(table, "frank").params == jaxcop.fit(codes, "frank").params
    assert frame[0].dtype == "category"


@pytest.mark.versions
@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (pd.Categorical, ["x[1]", "x[2]"]),
        (lambda x: pd.array(x, "Int64").astype("category"), ["x[1]", "x[2]"]),
        (lambda x: pd.Series([None if v is None else Decimal(v) for v in x]), ["x"]),
        (lambda x: pd.Series([pd.NA if v is None else v for v in x], dtype=object), ["x"]),
    ],
)
def test_covariates_with_a_gap_keep_their_kind(convert, names):
    values = [None, *(k % 3 for k in range(299))]
    with pytest.warns(jaxcop.JaxcopWarning, match="Dropped 1 of"):
        fit = jaxcop.fit(PAIRS, "frank", covariates=pd.DataFrame({"x": convert(values)}))
    assert fit.names == ["intercept", *names]
    assert fit.at({"x": 2}).tau == pytest.approx(0.5, abs=0.1)


def test_covariates_that_are_refused_by_name():
    rows = normal_pairs(0.3, 200_000)
    with pytest.raises(jaxcop.InputError, match="'id' has 200,000 levels"):
        jaxcop.fit(rows, "frank", covariates={"id": np.arange(200_000).astype(str)})
    with pytest.raises(jaxcop.InputError, match="'age' has no values"):
        jaxcop.fit(PAIRS, "frank", covariates={"x": np.arange(300), "age": np.full(300, np.nan)})
    fit = jaxcop.fit(PAIRS, "frank", covariates={"x": np.arange(300) % 5, "y": np.arange(300) % 7})
    with pytest.raises(jaxcop.InputError, match="one value for every row"):
        fit.tau_at({"x": [1, 2], "y": [1, 2, 3]})


@pytest.mark.parametrize("name", ["a\rb", "a\r\nb", 'a"\r\n"b', "a\nb"])
def test_a_line_end_in_a_name_stays_in_its_cell(name):
    text = to_csv(pd.DataFrame({name: [name, "plain"], "x": [1, 2]}))
    assert list(csv.reader(io.StringIO(text, newline=""))) == [
        [name, "x"],
        [name, "1"],
        ["plain", "2"],
    ]
    assert text.endswith("1\nplain,2\n")


def test_a_shortening_follow_up_is_no_trend():
    table = reference("cohort").astype({"year": str}).set_index("year")
    events = table[["left_event", "right_event"]]
    with pytest.warns(jaxcop.JaxcopWarning, match="censored"):
        found = jaxcop.analyze(
            table[["left", "right"]], ["clayton-180"], events=events, replicates=0
        )
    assert not found.timing.wandering and not found.data.serial
    assert "rise together" in found.finding[0]


def test_competing_risks_give_a_warning_and_no_finding():
    table = reference("relapse-and-death")
    with pytest.warns(jaxcop.JaxcopWarning) as caught:
        found = jaxcop.analyze(
            table.iloc[:, :2], ["clayton-180"], events=table.iloc[:, 2:], replicates=0
        )
    assert any("competing risks: 'relapse'" in str(one.message) for one in caught)
    assert len(found.finding) == 1 and "no finding" in found.finding[0]


def test_one_follow_up_in_whole_years_is_no_competing_risk():
    times, flags = followed_up(draw(jaxcop.Clayton(4.0).rotated(180), 300))
    assert jaxcop.fit(np.ceil(times), "clayton-180", censored=flags).converged
