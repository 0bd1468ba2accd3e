import json

import numpy as np
import pytest

import jaxcop
from jaxcop import InputError
from jaxcop.io.plans import read_plan
from tests.support import ROOT, normal_pairs

FIXTURES = ROOT / "tests" / "fixtures"
PLAN = 'sizes = [40]\nestimators = ["itau"]\n[[copulas]]\nfamily = "gumbel"\ntheta = 2\n'


def test_a_fit_loads_whole(tmp_path):
    weights = np.linspace(1, 2, 50)
    saved = jaxcop.fit(normal_pairs(-0.4, 50), "gumbel-90", bounds=(1.1, None), weights=weights)
    jaxcop.save(saved, tmp_path / "model.json")
    loaded = jaxcop.load(tmp_path / "model.json")
    assert loaded.estimator == saved.estimator
    for name in ("params", "objective", "status", "n", "stderr", "aic", "tau"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(saved, name))
    np.testing.assert_array_equal(loaded.joint().sample(5), saved.joint().sample(5))


def test_a_version_1_model_still_opens():
    loaded = jaxcop.load(FIXTURES / "model-v1.json")
    assert (loaded.estimator, loaded.n) == (jaxcop.Estimator("gumbel", "mpl"), 60)
    assert loaded.params == pytest.approx([1.5515126], abs=1e-6)
    assert loaded.joint().margins[0].values.tolist() == sorted(jaxcop.load_dataset("acme").market)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"format": "other"}, "not a jaxcop model"),
        ({"params": [[0.2]]}, "theta in"),
        ({"family": "Mine"}, "Unknown family"),
        ({"rows": [1]}, "cannot be used"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, message):
    content = json.loads((FIXTURES / "model-v1.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        jaxcop.load(tmp_path / "model.json")


def test_a_version_1_plan_still_opens():
    plan = read_plan(FIXTURES / "plan-v1.toml")
    names = [
        "Gumbel(1.25).rotated(90)",
        "Gumbel(2).rotated(90)",
        "BB1(0.5, 2)",
        "BB1(1, 2)",
        "Bezier([0, 0.7, 0.8, 1])",
    ]
    assert [repr(copula) for copula in plan["copulas"]] == names
    assert list(plan["estimators"]) == ["cvm", "smoothed", "frank itau replicates=99 kendall-cvm"]
    assert (plan["sizes"], plan["replications"], plan["seed"]) == ([40, 80], 500, 7)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("replicatons = 5\n" + PLAN, "at replicatons.*Did you mean 'replications'"),
        ('seed = "x"\n' + PLAN, "at seed"),
        (PLAN.replace("[40]", "[40.5]"), "at sizes"),
        (PLAN.replace("theta = 2", "theta = 0.5"), r"at copulas\[1\].theta"),
        (PLAN.replace("theta = 2", "tau = 2"), r"at copulas\[1\].tau"),
        (PLAN.replace("gumbel", "gumble"), r"at copulas\[1\].family"),
        (PLAN.replace('"itau"', '"itau", "mle"'), r"at estimators\[2\]: Unknown method"),
        (PLAN.replace('"itau"', "{smoth = 3}"), r"at estimators\[1\].smoth"),
        (PLAN + "[[tests]]\nlevel = 5\n", r"at tests\[1\]: level"),
        ("sizes = [", "not valid TOML"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_in_a_plan_names_its_key(tmp_path, plan, message):
    (tmp_path / "plan.toml").write_text(plan)
    with pytest.raises(InputError, match=message):
        read_plan(tmp_path / "plan.toml")
