"""Files as spreadsheets, loggers and agencies write them."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxcop
from jaxcop import InputError, JaxcopWarning, read_table
from jaxcop.io import archives
from jaxcop.io.plans import read_plan
from jaxcop.io.reading import grid, text
from jaxcop.io.reading.tables import Reading, read
from tests.support import ROOT

LAYOUTS = ROOT / "tests" / "fixtures" / "layouts"
CLEAN = (LAYOUTS / "clean.csv").read_text()
TABLE = pd.read_csv(LAYOUTS / "clean.csv").astype(float)
BODY = CLEAN.split("\n", 1)[1]
LABELLED = "site,flow,depth\n" + "".join(f"S{k},{line}\n" for k, line in enumerate(BODY.split()))
SUMS, MEANS = ",".join(f"{x:.2f}" for x in TABLE.sum()), ",".join(f"{x:.1f}" for x in TABLE.mean())
seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "file"

    def file(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return file


def quietly(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxcopWarning)
        table = read(path, Reading(**options))
    return table, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "row",
    list(pd.read_csv(LAYOUTS / "expected.csv").dropna(subset="tau").itertuples()),
    ids=lambda row: row.file,
)
@pytest.mark.versions
def test_each_layout_gives_the_same_table(row):
    columns = [] if pd.isna(row.arguments) else row.arguments.split()[1:]
    values = quietly(LAYOUTS / row.file, columns=columns, count="two")[0].values.dropna()
    assert (len(values), stats.kendalltau(*values.values.T)[0]) == pytest.approx(
        (row.rows, row.tau), abs=1e-6
    )


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{LABELLED}Average,{MEANS}\nGrand Total,{SUMS}\n", "Rows 42, 43"),
        (f"{LABELLED}Max,{TABLE.flow.max()},{TABLE.depth.max()}\nCount,40,40\n", "Rows 42, 43"),
        (f"{LABELLED},{SUMS}\n", "Row 42"),
        (LABELLED.replace("\n", f"\nAll sites total,{SUMS}\n", 1), "Row 2"),
        (f"{CLEAN}{SUMS}\n", "Row 42"),
        (f"{CLEAN}\n1) Provisional\nRecords,40\n", "Rows 43, 44"),
        (f"{CLEAN}\n{MEANS}\n", "Row 43"),
        (f"{CLEAN}End of report, printed on 3 May, page 1\n", "Row 42"),
        (CLEAN.replace("735,", "flow,depth\n# recalibrated\n735,"), "Rows 7, 8"),
        (f'// made by "hand\n! twice\n{CLEAN}'.replace('"', ""), ""),
        (f"flow,depth\n(m³/s),(cm)\n----,----\n{BODY}", ""),
        (CLEAN.replace(",", ", "), ""),
        (f"Station:,4711\nRiver:,Elbe\n{CLEAN}", ""),
    ],
    ids=range(13),
)
def test_rows_that_are_not_data_are_left_out_and_named(file, content, warning):
    table, warned = quietly(file(content), count="two")
    pd.testing.assert_frame_equal(table.values, TABLE)
    assert warning in warned if warning else not warned


def test_a_name_that_only_sounds_like_a_total_is_data(file):
    content = LABELLED.replace("S3,", "Total Energies,").replace("S9,", "Max,")
    pd.testing.assert_frame_equal(read_table(file(content)), TABLE)


@pytest.mark.parametrize("names", ["2019,2020", "6335020,6335060", "12345,67890", "0110,0120"])
def test_a_header_of_years_or_stations(file, names):
    table, warned = quietly(file(f"{names}\n{BODY}"))
    assert (list(table.values), len(table.values), "--no-header" in warned) == (
        names.split(","),
        40,
        True,
    )
    assert len(read_table(file(BODY))) == 40


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-$1,234.50", -1234.5),
        ("$ (1,234.50)", -1234.5),
        ("1.234,50 €", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("1234.50-", -1234.5),
        ("12.5 %", 0.125),
        ("-1.25d-2", -0.0125),
        ("kr. 1 234,5", 1234.5),
        ("$ -", 0),
        ("-Inf", -np.inf),
    ],
)
def test_ways_of_writing_a_number(file, cell, value):
    assert read_table(file(f"a\tb\n{cell}\t1\n{cell}\t3\n")).a.tolist() == [value] * 2


def test_a_column_that_looks_like_numbers_is_never_passed_over(file):
    with pytest.raises(InputError, match="4 numeric columns"):
        quietly(LAYOUTS / "currency.csv", count="two")
    rows = "".join(f"{k},{k * k} mm,{1990 + k % 7},{'' if k < 400 else k}\n" for k in range(500))
    with pytest.raises(InputError, match="'id', 'rain', 'year', 'late'"):
        quietly(file("id,rain,year,late\n" + rows), count="two")
    assert "only counts the rows" in quietly(LAYOUTS / "row-index.csv", columns=["1", "2"])[1]
    with pytest.raises(InputError, match="10 formulas have no stored value"):
        read_table(LAYOUTS / "uncalculated.xlsx")


def test_codes_are_found_kept_or_named():
    path = LAYOUTS / "missing-code.csv"
    with pytest.warns(JaxcopWarning, match=r"-9999 in 'flow'.*-99.99 in 'depth'.*--missing none"):
        assert read_table(path).isna().sum().tolist() == [5, 5]
    assert read_table(path, missing=()).isna().sum().tolist() == [0, 0]
    assert read_table(path, missing=[-9999, 26.92]).isna().sum().tolist() == [5, 1]
    with pytest.warns(JaxcopWarning, match="look like codes"):
        assert jaxcop.fit(pd.read_csv(path)[:30], "gumbel", "itau").n == 30


@pytest.mark.parametrize(
    ("value", "is_code"),
    [(99999, True), (-999.25, True), (9.96921e36, True), (0, False), (10**6, False), (9999, False)],
)
def test_only_a_code_that_stands_apart_is_one(file, value, is_code):
    table = quietly(file(CLEAN + f"{value},1\n{value},2\n"))[0]
    assert table.values.flow.isna().sum() == 2 * is_code


def test_limits_and_columns_of_flags_are_censoring(file):
    path = file("a,b,limit\n<0.5,1,no\n0.5,>9,no\n2,3,YES\n")
    values, flags = read_table(path, censored={"a": "limit"})
    assert flags.values.tolist() == [[-1, 0], [0, 1], [1, 0]]
    assert 0.49999 < values.a[0] < values.a[1]
    with pytest.warns(JaxcopWarning, match="censored=True"):
        read_table(path)


def test_limits_hold_for_what_is_unpacked(file, monkeypatch, tmp_path):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(file(lzma.compress(b"1,2\n" * 300_000)))
    monkeypatch.setattr(grid, "MAX_ROWS", 1000)
    monkeypatch.setattr(text, "MAX_ROWS", 1000)
    monkeypatch.setattr(text, "decode", None)
    with pytest.raises(InputError, match="over 1,000 rows"):
        read_table(file("é,b\n" + "1,2\n" * 200_000))
    with pytest.raises(InputError, match="20,000 columns"):
        quietly(file((",".join(["1.5"] * 20_000) + "\n") * 30), count="all pairs")


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("sizes = " + "[" * 5000 + "]" * 5000, "too deeply"),
        (
            f"sizes = 9\n[[copulas]]\nfamily = 'bb1'\ntheta = {[1] * 2000}\ndelta = {[2] * 2000}",
            "4,000,000",
        ),
    ],
    ids=["nested", "multiplied"],
)
def test_an_endless_plan_is_refused(file, plan, message):
    with pytest.raises(InputError, match=message):
        read_plan(file(plan))


def test_a_model_in_a_windows_code_page_loads(file):
    saved = (ROOT / "tests" / "fixtures" / "model-v1.json").read_text().replace("market", "Höhe")
    assert "Höhe and acme" in repr(jaxcop.load(file(saved.encode("cp1252"))))


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("data/table.csv", content)
        archive.writestr("README.txt", "no table")
    return packed.getvalue()


STYLES = {
    "plain": "{:.2f}".format,
    "exponent": lambda x: f"{x:.9E}".replace("E", "D"),
    "thousands": "{:,.2f}".format,
    "money": lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    "share": lambda x: f"{100 * x:.0f}%",
}


@seeded
@given(
    cents=st.lists(st.tuples(*[st.integers(-(10**8), 10**8)] * 2), min_size=2, max_size=12),
    style=st.sampled_from(list(STYLES)),
    delimiter=st.sampled_from(",;\t| "),
    has_decimal_comma=st.booleans(),
    has_labels=st.booleans(),
    above=st.sampled_from(["", "Daily values\n\n", "# made up, in 2001\n#\n"]),
    has_units=st.booleans(),
    below=st.sampled_from(["", "\n", "\n* Provisional data\n", "# end\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
)
def test_any_table_in_any_layout_comes_back(
    file,
    cents,
    style,
    delimiter,
    has_decimal_comma,
    has_labels,
    above,
    has_units,
    below,
    line_end,
    encoding,
    pack,
):
    def written(x):
        cell = STYLES[style](x)
        return cell.translate(str.maketrans(".,", ",.")) if has_decimal_comma else cell

    values = np.array(cents) / 100
    rows = [["site", "Höhe", "flow"], *[["name", "cm", "m3/s"]] * has_units]
    rows += [[f"S{k}", *map(written, row)] for k, row in enumerate(values)]
    # A comma or a space inside a cell is quoted wherever it could be taken for the delimiter.
    lines = [
        delimiter.join(
            f'"{c}"' if "," in c and delimiter in ", " else c for c in row[not has_labels :]
        )
        for row in rows
    ]
    content = (above + "\n".join(lines) + "\n" + below).replace("\n", line_end)
    table = quietly(file(pack(content.encode(encoding))), count="two", missing=())[0].values
    assert list(table) == ["Höhe", "flow"]
    np.testing.assert_allclose(table, values, rtol=1e-9)


SAMPLES = [path.read_bytes() for path in sorted(LAYOUTS.iterdir())]
PIECES = [*'0123456789,,;;\t  \n\n\r".-e<%$(#a\x02\x00', "NA", "Total", "é", "1e999", "\n1,2\n"]


@settings(seeded, max_examples=1000)
@given(
    st.binary(max_size=200)
    | st.lists(st.sampled_from(PIECES), max_size=60).map(lambda pieces: "".join(pieces).encode())
    | st.builds(
        lambda sample, at, length, new: (
            sample[: at % len(sample)] + new + sample[at % len(sample) + length :]
        ),
        st.sampled_from(SAMPLES),
        st.integers(0, 6000),
        st.sampled_from([0, 1, 3, 10_000]),
        st.binary(max_size=3),
    )
)
def test_any_bytes_give_a_table_or_an_input_error(file, content):
    try:
        values, flags, *_ = quietly(file(content))[0]
    except InputError as error:
        assert str(error)
    else:
        assert values.shape == flags.shape
        assert set(values.dtypes) == {np.dtype(float)}


@pytest.mark.parametrize(
    ("late", "expected"),
    [
        ("7;8,5", [7, 8.5]),
        ("1.234,5;NA", [1234.5, np.nan]),
        ("<3;2", [3, 2]),
        ("\n# note\n5;6", [5, 6]),
    ],
    ids=range(4),
)
def test_a_long_file_may_change_its_ways_after_the_sample(file, late, expected):
    table = quietly(
        file(
            "a;b\n"
            + "1;2\n3;5\n" * 6000
            + late
            + "\n"
            + "1;2\n" * 6000
            + "The end\n" * (len(late) % 2)
        )
    )[0]
    assert len(table.values) == 18_001
    np.testing.assert_allclose(table.values.iloc[12_000], expected)


def test_a_gauges_peaks_with_codes_and_an_empty_last_column():
    expected = pd.read_csv(LAYOUTS / "gauge-peaks.rdb", sep="\t", skiprows=[0, 1, 3])
    expected = expected[["peak_va", "gage_ht"]].astype(float)
    with pytest.warns(JaxcopWarning, match="Left out 'site_no', 'peak_cd', as codes"):
        pd.testing.assert_frame_equal(read_table(LAYOUTS / "gauge-peaks.rdb"), expected)
    pd.testing.assert_frame_equal(read_table(LAYOUTS / "gauge-peaks.rdb", list(expected)), expected)


@pytest.mark.parametrize("name", ["PAR1", "BZh9", "x" * 256 + "mustard", "long" * 50_000], ids=len)
def test_a_header_is_not_taken_for_another_format(file, name):
    table = read_table(file(f"{name},depth\n{BODY}"))
    assert list(table) == [name, "depth"] and (table.to_numpy() == TABLE.to_numpy()).all()


def test_a_very_long_cell(file):
    content = LABELLED.replace("S3,", f'"{"a remark, " * 20_000}",')
    assert (read_table(file(content)).to_numpy() == TABLE.to_numpy()).all()


@pytest.mark.parametrize("name", ["licensed_drivers.csv", "license_plates.csv", "./readmissions"])
def test_a_table_whose_name_starts_like_a_licences(file, name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for other in ("LICENSE", "README_first.txt", "licence.md", "__MACOSX/._a.csv"):
            archive.writestr(other, "text")
        archive.writestr(name, CLEAN)
    pd.testing.assert_frame_equal(read_table(file(content.getvalue())), TABLE)


@pytest.mark.parametrize("writer", ["to_parquet", "to_stata"])
def test_a_missing_code_in_a_column_of_float32(file, writer):
    frame = TABLE.astype("float32").mask(TABLE.index.to_series() == 3, np.float32(-999.9), axis=0)
    getattr(frame.astype("float32"), writer)(content := io.BytesIO())
    table = read_table(file(content.getvalue()), missing=[-999.9])
    assert np.flatnonzero(table.isna().all(axis=1)).tolist() == [3]


def test_blank_flags_in_a_long_file(file):
    rows = (f"{k % 97}.5,{k % 89}.25,{'1' * (k % 7 == 0)}\n" for k in range(12_000))
    flags = read_table(file("a,b,flag\n" + "".join(rows)), censored={"a": "flag"})[1]
    np.testing.assert_array_equal(flags.a, np.arange(12_000) % 7 == 0)
