"""Every feature against every kind of model. Each cell works, or is refused for its reason."""

import re
from functools import cache

import numpy as np
import pytest

import jaxcop
from tests.own_copulas import ByCdf, ByDensity, ByPickands, InAnyDimension
from tests.support import ROOT, draw

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning"),
]

ROWS = 200
# Each with the parameter that is held, or that varies.
MODELS = {
    "one parameter": (jaxcop.Gumbel(2.0), "theta"),
    "two parameters": (jaxcop.BB1(0.7, 1.5), "delta"),
    "control points": (jaxcop.Bezier([0, 0.6, 0.85, 1]), "alpha_1"),
    "matrix": (jaxcop.Gaussian(0.5, dim=3), "correlation_0_2"),
    "nest": (
        jaxcop.Nested(jaxcop.Clayton(1.0), [0, jaxcop.Nested(jaxcop.Clayton(3.0), [1, 2])]),
        "theta_1",
    ),
    "frailty": (jaxcop.Frailty([1.0, 9.0], [0.5, 0.5]), "place_0"),
    "mixture": (
        jaxcop.Mixture([jaxcop.Clayton(3.0), jaxcop.Independence()], [0.7, 0.3]),
        "clayton_weight",
    ),
    "vine": (
        jaxcop.Vine(
            {
                (0, 1): jaxcop.Clayton(2.0),
                (1, 2): jaxcop.Clayton(1.0).rotated(180),
                (0, 2, 1): jaxcop.Clayton(0.5),
            }
        ),
        "theta_0_1",
    ),
    "your cdf": (ByCdf(6.0), "theta"),
    "your density": (ByDensity(2.0), "theta"),
    "your Pickands function": (ByPickands(3.0), "theta"),
    "your density and sampler": (InAnyDimension(0.5, dim=3), "r"),
}
REFUSED = {
    ("frailty", "fixed"): "only their curve is identified",
    ("your density and sampler", "ties and censoring"): "its pairs are not known",
    ("your density and sampler", "conditioning"): "gives only that of all 3",
    **{(name, "save"): "JSON holds no code" for name in MODELS if name.startswith("your")},
}


@cache
def sample(copula):
    return draw(copula, ROWS)


def tau_of(copula):
    tau = np.asarray(copula.tau)
    return tau[np.triu_indices(copula.dim, 1)].mean() if tau.ndim else tau


def is_near(fit, copula):
    return fit.converged and abs(fit.tau - tau_of(copula)) < 0.1


def with_errors(copula, name, folder):
    fit = jaxcop.fit(sample(copula), copula, "mpl")
    return is_near(fit, copula) and np.isfinite(fit.stderr).all()


def with_cells(copula, name, folder):
    rows = np.ceil(5 * sample(copula))
    return is_near(jaxcop.fit(rows.clip(max=4), copula, censored=rows > 4), copula)


def with_covariates(copula, name, folder):
    x = np.arange(ROWS) % 2
    fit = jaxcop.fit(sample(copula), copula, covariates=x, varying=[name])
    tau, low, high = fit.tau_at([0, 1])
    gain = fit.loglik - jaxcop.fit(sample(copula), copula, "mpl").loglik
    return (
        is_near(fit, copula)
        and -1e-3 < gain < 5
        and (low < tau).all()
        and (tau < high).all()
        and fit.constancy_pvalue > 0.002
    )


def with_fixed(copula, name, folder):
    names = jaxcop.Estimator(copula).parameter_names
    k = names.index(name) if name in names else 0
    free, held = (
        jaxcop.fit(sample(copula), copula, "mpl", fixed=x)
        for x in (None, {names[k]: copula.params[k]})
    )
    counts = [round(fit.aic / 2 + fit.loglik) for fit in (free, held)]
    return (
        held.params[k] == copula.params[k]
        and counts[0] - counts[1] == 1
        and held.status == 0
        and -1e-6 < free.loglik - held.loglik < 5
    )


def by_selection(copula, name, folder):
    found = jaxcop.select(sample(copula), [copula, "independence"], weights=1 + np.arange(ROWS) % 2)
    return is_near(found.best, copula)


def by_a_test(copula, name, folder):
    test = jaxcop.gof(sample(copula), copula, replicates=24)
    return test.pvalue > 0.03 and not test.failures


def in_a_study(copula, name, folder):
    table = jaxcop.study(copula, ROWS, "mpl", 4, checkpoint=folder).table.set_index("quantity")
    row = table.loc["tau" if "tau" in table.index else name]  # a vine's study has no tau
    return abs(row.bias) < (0.07 if row.name == "tau" else 0.1 * row.true) and not row.failures


def by_conditioning(copula, name, folder):
    low, high = jaxcop.JointModel(copula).conditional_quantile(0.5, {0: [0.1, 0.9]}, 1)
    return low < 0.5 < high


def by_saving(copula, name, folder):
    jaxcop.save(jaxcop.JointModel(copula), folder / "model.json")
    jaxcop.save(fit := jaxcop.fit(sample(copula), copula, "mpl"), folder / "fit.json")
    return (
        jaxcop.load(folder / "model.json").copula == copula
        and jaxcop.load(folder / "fit.json").copula == fit.copula
    )


def with_margins(copula, name, folder):
    rows = -np.log1p(-sample(copula))
    rows[:, 0] = rows[:, 0] > 1
    model = jaxcop.fit_joint(rows, copula, ["bernoulli", *["expon"] * (copula.dim - 1)])
    return model.converged and abs(tau_of(model.copula) - tau_of(copula)) < 0.15


FEATURES = {
    "fit and errors": with_errors,
    "ties and censoring": with_cells,
    "covariates": with_covariates,
    "fixed": with_fixed,
    "select and weights": by_selection,
    "gof": by_a_test,
    "study": in_a_study,
    "conditioning": by_conditioning,
    "fit_joint": with_margins,
    "save": by_saving,
}


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(
    "model", [pytest.param(x, marks=[pytest.mark.heavy] * ("density" in x)) for x in MODELS]
)
def test_a_feature_serves_a_model(model, feature, tmp_path):
    if reason := REFUSED.get((model, feature)):
        with pytest.raises(jaxcop.InputError, match=reason):
            FEATURES[feature](*MODELS[model], tmp_path)
    else:
        assert FEATURES[feature](*MODELS[model], tmp_path)


def test_the_manual_shows_this_table():
    page = (ROOT / "docs" / "your-own-copula.md").read_text(encoding="utf-8")
    assert f"| model | {' | '.join(FEATURES)} |" in page
    for model in MODELS:
        cells = re.search(rf"^\| {model} \| (.*) \|$", page, re.MULTILINE)[1].split(" | ")
        assert [cell == "yes" for cell in cells] == [(model, x) not in REFUSED for x in FEATURES]
