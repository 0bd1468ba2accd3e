"""The examples, the manual's code and the docstrings' code all run."""

import doctest
import importlib
import re
import runpy

import jax
import pytest

from tests.support import ROOT

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]
WITH_EXAMPLES = [
    path.relative_to(ROOT)
    for path in sorted(ROOT.glob("jaxcop/**/*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_prints_what_its_comments_say(page, capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(code, {"__name__": "manual"})
    printed, promised = (
        capsys.readouterr().out.splitlines(),
        re.findall(r"print\(.*# -> (.*)", code),
    )
    assert promised
    assert [line for line in promised if line not in printed] == []


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("calibrate_with_optax", "reached 0.0600"),
        ("joint_return_periods", "theta 1.453 (0.034)"),
        ("portfolio_tail_risk", "Best: Student"),
        ("dependence_over_time", "The dependence varies: True"),
        ("ordinal_survey", "fitted by pairwise"),
        ("posterior_with_numpyro", "holds the truth: True"),
        ("compare_estimators", "| itau"),
        ("reinsurance_price", "Price: 17,6"),
        ("copula_regression", "Mean cost at 40 and at 80: 715 and 1,654"),
        ("vines_on_held_out_rows", "Best on these rows: vine."),
    ],
)
def test_an_example_runs(name, expected, capsys, monkeypatch):
    path = ROOT / "examples" / f"{name}.py"
    for package in re.findall(r"^from (arch|statsmodels)", path.read_text("utf-8"), re.MULTILINE):
        pytest.importorskip(package)
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(str(path), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.with_suffix("").parts))
    # A class that an example defines is a user's own, as it would be at the prompt.
    result = doctest.testmod(module, extraglobs={"__name__": "__main__"})
    assert (result.failed, result.attempted > 0) == (0, True)
