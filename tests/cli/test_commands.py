import contextlib
import io
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop.cli import main
from jaxcop.runtime.programs.compiler import forget_programs
from tests.support import ROOT, normal_pairs, python, python_process, reference


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = jaxcop.load_dataset("acme")
    table.to_csv("two.csv", index=False)
    table.assign(third=normal_pairs(0, 60)[:, 0]).to_csv("three.csv", index=False)

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return err if code == 2 else json.loads(out) if "--json" in line else out

    return run


def test_fit_reads_standard_input_and_keeps_a_private_cache(claims, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "jaxcop", "fit", "-", "--family", "gumbel", "--json", "--cache"],
        input=claims.to_csv(index=False) + "NA,1\n",
        capture_output=True,
        text=True,
        cwd=ROOT,
        check=True,
        env=os.environ | {"JAXCOP_CACHE_DIR": str(tmp_path / "cache")},
    )
    found = json.loads(done.stdout)
    assert (found["n"], found["dropped"], round(found["params"][0], 4)) == (1500, 1, 1.4417)
    assert done.stderr == "Warning: Dropped 1 of 1,501 rows for a missing value.\n"
    assert (tmp_path / "cache").stat().st_mode & 0o777 == 0o700
    assert any((tmp_path / "cache").iterdir())


def test_analyze_prints_and_reports_with_names_as_text(run, tmp_path):
    jaxcop.load_dataset("acme").set_axis(["<script>$x^{", "[bold]\x1b[2J"], axis=1).to_csv(
        "odd.csv", index=False
    )
    text = run("analyze odd.csv --families gumbel --report report.html")
    assert "tau 0.36" in " ".join(text.split())
    assert "[bold]" in text
    assert "\x1b" not in text
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not any(outside in page for outside in ("<script", 'src="http', "<link"))
    assert (
        page.index("tend to rise together")
        < page.index("<table")
        < page.index("data:image/png")
        < page.index("Seed 0")
    )
    found = run("analyze two.csv --families gumbel --json")
    assert [row["degree"] for row in found["bezier"]] == [5, 10, 15, 20]
    gumbel = next(row for row in found["families"] if row["model"] == "Gumbel")
    assert gumbel["params"] == pytest.approx([1.5515126], abs=1e-6)
    assert 0 < gumbel["pvalue"] < 0.2


def test_all_pairs(run):
    found = run("analyze three.csv --all-pairs --json")
    assert found["columns"] == ["market", "acme", "third"]
    assert found["tau"][0][1] == pytest.approx(0.3649718)


@pytest.mark.versions
def test_a_saved_model_is_sampled(run):
    assert "1.55 (" in run("fit three.csv --columns Market ACME --family gumbel --save model.json")
    rows = pd.read_csv(io.StringIO(run("sample model.json -n 20 --margins empirical")))
    assert np.isin(rows.acme, jaxcop.load_dataset("acme").acme).all()
    assert np.shape(run("sample model.json -n 20 --json")["sample"]) == (20, 2)


def test_a_failed_fit_exits_with_1_and_saves_nothing(run, tmp_path):
    (tmp_path / "line.csv").write_text("".join(f"{k},{k}\n" for k in range(60)))
    found = run("fit line.csv --family gumbel --save model.json --json", code=1)
    assert (found["converged"], found["params"]) == (False, [None])
    assert not (tmp_path / "model.json").exists()


def test_study(run, tmp_path):
    (tmp_path / "plan.toml").write_text(
        'sizes = 60\nestimators = ["itau"]\ncopulas = [{family = "gumbel", theta = 2}]'
    )
    found = run("study plan.toml --json -o table.tex --estimates raw.csv")
    assert found["table"][0]["mse"] == jaxcop.study(jaxcop.Gumbel(2), 60, "itau").table.mse[0]
    assert (tmp_path / "table.tex").read_text().startswith(r"\begin{tabular}")
    assert len(pd.read_csv("raw.csv")) == 1000


def test_reproduce(run, tmp_path):
    assert "jirss-simulation" in run("reproduce --list")
    part = run("reproduce cotangent-ranges --json")["parts"]["cotangent-ranges"]
    cell = next(cell for cell in part["cells"] if cell["printed"] == -0.2312)
    assert (cell["recomputed"], cell["verdict"]) == (pytest.approx(0.045246), "differs")
    assert "not convex" in part["errata"][0]
    assert len(list((tmp_path / "reproduction").glob("*.png"))) == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze", "either a file"),
        ("analyze absent.csv", "Cannot read absent.csv"),
        ("analyze three.csv", "--columns FIRST SECOND ..., or take them all with --all-columns"),
        ("analyze two.csv --report ./two.csv", "is the input"),
        ("analyze two.csv --report absent/r.html", "folder that exists"),
        ("analyze two.csv --replicates 99999999999", "between 0 and"),
        ("analyze two.csv --families gumble", "Did you mean"),
        ("analyze --dataset loss", "Choose from: loss-alae"),
        ("fit two.csv --family gumbel --device gpu:99", "no device"),
        ("sample two.csv", "not a jaxcop model"),
        ("reproduce nothing", "Unknown part"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(run, line, message):
    assert message in run(line, code=2)


def test_the_cache_is_shown_and_cleared_and_other_files_stay(run, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCOP_CACHE_DIR", str(tmp_path))
    forget_programs()
    run("fit two.csv --family bb1 --no-cache")
    assert run("cache --json")["entries"] == 0
    forget_programs()
    run("fit two.csv --family bb1 --cache")
    assert run("cache --json")["entries"] == 2
    assert "Removed 2 entries" in run("cache --clear")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["three.csv", "two.csv"]


@pytest.mark.parametrize("line", ["--help", "--version", "fit --famly gumbel", "analyze --help"])
def test_help_and_mistakes_import_no_jax(line):
    code = f"""
import sys
from jaxcop.cli import main
try:
    main({line.split()})
except SystemExit:
    print([name for name in ("jax", "numpy", "pandas") if name in sys.modules])
"""
    assert python(code).splitlines()[-1] == "[]"


@pytest.mark.versions
@pytest.mark.usefixtures("ctrl_c")
def test_a_terminal_shows_progress_and_ctrl_c_ends_the_command(tmp_path):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    line = f"-m jaxcop analyze --dataset loss-alae --replicates 1000000 --report {tmp_path}/r.html"
    deadline = time.monotonic() + 180

    def read():
        assert time.monotonic() < deadline and select.select([ours], [], [], 180)[0]
        return os.read(ours, 4096)

    terminal = {"stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with python_process(*line.split(), **terminal) as process:
        os.close(theirs)
        shown = b""
        while b"Compiling" not in shown:
            shown += read()
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):
            while text := read():
                shown += text
        process.wait(180)
    assert shown.index(b"Analysing loss-alae") < shown.index(b"Compiling")
    assert (process.returncode, b"Interrupted." in shown, b"Traceback" in shown) == (
        130,
        True,
        False,
    )
    assert not list(tmp_path.iterdir())


def test_columns_of_flags_and_codes(run, tmp_path):
    claims, flags = jaxcop.load_dataset("loss-alae", censored=True)
    claims.assign(limit=flags.loss).to_csv("claims.csv", index=False)
    for source in (
        "claims.csv --censored loss=limit",
        "claims.csv --censored limit",
        "--dataset loss-alae --censored censored",
    ):
        found = run(f"fit {source} --family gumbel --json")
        assert (found["method"], found["censored"], found["columns"]) == (
            "interval",
            34,
            ["loss", "alae"],
        )
        assert found["params"] == pytest.approx([1.439939], abs=1e-5)
    coded = ROOT / "tests" / "fixtures" / "layouts" / "missing-code.csv"
    shutil.copy(coded, "coded.csv")
    assert "35 rows of flow and depth" in run("fit coded.csv --family gumbel")
    assert "40 rows" in run("fit coded.csv --family gumbel --missing none")


def test_more_than_two_columns(run, tmp_path):
    rows = np.random.default_rng(0).random((300, 4)).cumsum(axis=1)
    pd.DataFrame(rows, columns=list("abcd")).to_csv(tmp_path / "wide.csv", index=False)
    fit = "--family clayton --method itau --json"
    for chosen in ("wide.csv --columns d a c", "--columns d a c wide.csv"):
        found = run(f"fit {chosen} {fit}")
        assert found["columns"] == ["d", "a", "c"]
        assert found["params"] == pytest.approx(
            jaxcop.fit(rows[:, [3, 0, 2]], "clayton", "itau").params
        )
    run(f"fit wide.csv --all-columns {fit} --save wide.json")
    assert run("sample wide.json -n 2").startswith("a,b,c,d")
    found = run("analyze wide.csv --all-columns --families clayton --replicates 0 --json")
    assert np.shape(found["tau"]) == (4, 4)


@pytest.mark.versions
@pytest.mark.parametrize("dates", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"])
def test_dates_are_found_and_put_the_changes_in_order(run, dates):
    prices = reference("independent-prices", parse_dates=["Date"])
    prices[::-1].to_csv("prices.csv", index=False, date_format=dates)
    assert (jaxcop.read_table("prices.csv", ["Alder"], dates=True).index == prices.Date[::-1]).all()
    levels = run("analyze prices.csv --families frank --replicates 0 --json")
    changes = run("analyze prices.csv --families frank --replicates 0 --changes log --json")
    assert levels.keys() == changes.keys()
    assert (levels["wandering"], changes["wandering"], changes["n"]) == (
        ["Alder", "Birch"],
        [],
        749,
    )
    fit = run("fit prices.csv --family frank --changes difference --serial --json")
    expected = jaxcop.fit(np.diff(prices[["Alder", "Birch"]], axis=0), "frank", serial=True)
    np.testing.assert_allclose([fit["params"], fit["stderr"]], [expected.params, expected.stderr])


def test_a_status_column_is_read_as_events(run):
    reference("shared-followup").to_csv("eyes.csv", index=False)
    start = "fit eyes.csv --columns time1 time2 --family clayton-180 --json"
    found = run(f"{start} --event time1=status1 --event time2=status2")
    assert found["params"] == run(f"{start} --censored cens1 --censored cens2")["params"]
    assert "--event" in run(f"{start} --censored status1 --censored status2")["warnings"][0]


@pytest.mark.versions
def test_covariates_are_numbers_or_labels(run):
    generator = np.random.default_rng(0)
    table = pd.DataFrame({"age": generator.normal(size=300), "site": ["hill", "none", "NA"] * 100})
    table.loc[0, "site"] = "HILL"
    table[["x", "y"]] = normal_pairs(np.tanh(0.3 + 0.3 * table.age), 300, seed=1)
    table.to_csv("sites.csv", index=False)
    found = run("fit sites.csv --family frank --covariates age,site --save fit.json --json")
    assert found["parameter_names"] == ["intercept", "age", "site[none]"]
    assert (found["n"], found["constancy_pvalue"] < 0.001) == (200, True)
    assert "covariates" in run("sample fit.json", code=2)
    text = run("analyze sites.csv --families frank --covariates age --replicates 0 --report r.html")
    assert "The dependence varies with age" in text
