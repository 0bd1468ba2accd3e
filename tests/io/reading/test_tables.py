import numpy as np
import pandas as pd
import pytest

from jaxcop import InputError, JaxcopWarning, read_table
from jaxcop.limits import MAX_FILE_BYTES

VALUES = [[1234.5, 2.25], [17.0, -0.5], [2500000.0, 1000.0]]
CLEAN = "loss,alae\n1234.5,2.25\n17,-0.5\n2500000,1e3\n"
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": ("Schäden in €\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted thousands": 'loss,alae\n"1,234.5",2.25\n"17",-0.5\n"2,500,000","1,000"\n',
    "german thousands": "loss;alae\n1.234,5;2,25\n17;-0,5\n2.500.000;1.000\n",
    "french thousands": "loss;alae\n1\u202f234,5;2,25\n17;\u22120,5\n2 500 000;1 000\n",
    "aligned": "  loss   alae\n1234.5   2.25\n    17   -0.5\n2500000  1e3\n",
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "spaces after commas": CLEAN.replace(",", ", "),
    "title": "Claims, by size, for 2020, all lines\nSource:,ISO\n\n" + CLEAN,
    "padded title": "Claims,\n,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "r write.csv": '"","loss","alae"\n"1",1234.5,2.25\n"2",17,-0.5\n"3",2500000,1e3\n',
    "r write.table": '"loss" "alae"\n"1" 1234.5 2.25\n"2" 17 -0.5\n"3" 2500000 1e3\n',
    "numpy savetxt": "# " + CLEAN.replace(",", " "),
    "text column": 'who,loss,alae\n"Lee, A",1234.5,2.25\nB 2,17,-0.5\n"two\nlines",2500000,1e3\n',
}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "file", *arguments, **options)

    return read


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_reads_the_same(read, name):
    for columns in (None, [" LOSS", "A lae"]):
        table = read(SAME[name], columns)
        assert (list(table), table.values.tolist()) == (["loss", "alae"], VALUES)


def test_without_a_header_no_row_is_lost(read):
    assert read(CLEAN.split("\n", 1)[1], ["2", "1"]).values[:, ::-1].tolist() == VALUES
    assert len(read("NA,1\n" + CLEAN.split("\n", 1)[1])) == 4


def test_a_header_of_numbers(read):
    content = CLEAN.replace("loss,alae", "2019,2020")
    assert read(content, ["2019", "2020"]).values.tolist() == VALUES
    assert read(content, header=True).values.tolist() == VALUES


def test_a_name_in_another_code_page(read):
    assert (
        read(CLEAN.replace("loss", "убыток").encode("cp1251"), ["Убыток", "alae"]).values.tolist()
        == VALUES
    )


def test_workbooks_and_parquet(tmp_path):
    frame = pd.DataFrame(VALUES, columns=["loss", "alae"])
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    frame.assign(alae=frame.alae.astype(str), who="x").to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), frame)
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        (frame * 2).to_excel(book, sheet_name="Old")
        frame.to_excel(book, sheet_name="New")
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "b.xlsx")
    pd.testing.assert_frame_equal(read_table(tmp_path / "b.xlsx", sheet="new"), frame)


def test_missing_cells(read):
    table = read(CLEAN + "NA,1\n#N/A,2\n,3\n4,\n")
    assert np.isnan(table.values).sum(axis=0).tolist() == [3, 1]


def test_a_total_is_not_data(read):
    with pytest.warns(JaxcopWarning, match="Row 4 was left out, as totals"):
        assert len(read("who,a,b\nx,1,2\ny,3,4\nTotal,4,6\n")) == 2


def test_an_ambiguous_separator_names_the_flag_that_settles_it(read):
    content = "a;b\n1,234;5\n12;6\n"
    with pytest.raises(InputError, match=r"'1,234' \(row 2\).*--decimal"):
        read(content)
    assert [read(content, decimal=mark).a[0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CLEAN + "\nn.k.,4\n", None, "'loss' has 'n.k.' in row 6"),
        (CLEAN.replace("1234.5", "5 or so"), None, "'loss' has '5 or so' in row 2"),
        ("a,b\n$1,2\n€3,4\n", None, "mixes currencies"),
        (CLEAN + '"1,5",4\n', None, "row 5.*--decimal"),
        (CLEAN + "1,234,5\n", None, "Row 5 has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", None, "2 names, but the rows have 4"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", None, "Row 3 has 2 cells"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', None, "Row 2 cannot be read"),
        (CLEAN, ["lost", "alae"], "Choose from: 'loss', 'alae'"),
        (CLEAN, ["loss", "LOSS"], "chosen twice"),
        ("a,a,b\n1,2,3\n", ["a", "b"], "position: 1 or 2"),
        ("", None, "empty"),
        (b"PK\x03\x04broken", None, "not a readable xlsx"),
        (b"PAR1broken", None, "damaged"),
    ],
)
def test_faults_are_named(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_table(tmp_path / "huge.csv")
