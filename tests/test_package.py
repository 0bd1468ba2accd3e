import ast
import graphlib
import inspect
import os
import re

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop.copulas.families import BUILT_IN
from tests.support import ROOT, normal_pairs, python

LAYERS = [
    "__main__",
    "cli numpyro",
    "papers report benchmark",
    "io viz",
    "studies",
    "selection",
    "hypotheses measuring",
    "fitting",
    "joint",
    "resampling",
    "engine display",
    "data",
    "estimation",
    "runtime",
    "copulas.families margins",
    "copulas empirical",
    "numerics",
    "errors limits",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = ROOT / "jaxcop"
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports_of(module):
    """Those inside functions, and those made only for type checking, count too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxcop."):
            source = node.module.removeprefix("jaxcop.")
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in TREES else source


def layer_of(module):
    return "copulas.families" if module.startswith("copulas.families") else module.split(".")[0]


def test_imports_point_down_the_layers():
    pairs = [(module, target) for module in TREES for target in imports_of(module)]
    across = [pair for pair in pairs if layer_of(pair[0]) != layer_of(pair[1])]
    assert [(a, b) for a, b in across if DEPTH[layer_of(b)] <= DEPTH[layer_of(a)]] == []


def test_imports_form_no_circle():
    order = graphlib.TopologicalSorter({module: set(imports_of(module)) for module in TREES})
    assert set(order.static_order()) == set(TREES)


def test_few_places_use_the_private_members_of_another_object():
    uses = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        if not module.startswith(("copulas", "margins"))
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in ("_replace", "_asdict", "_make", "_fields", "_exit")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(uses) <= 10, uses


def test_the_solvers_and_the_verbs_name_no_parametric_family():
    parametric = {family.__name__ for family in BUILT_IN if family.parameters}
    for module, tree in TREES.items():
        if layer_of(module) in (
            "estimation",
            "engine",
            "fitting",
            "hypotheses",
            "selection",
            "studies",
        ):
            assert not parametric & {
                node.id for node in ast.walk(tree) if isinstance(node, ast.Name)
            }


def test_only_numerics_asks_which_library_an_array_is_from():
    question = re.compile(r"is (not )?(np|jnp)\b|\bjnp if\b|isinstance\(.*\bArray\b")
    asking = [name for name, tree in TREES.items() if question.search(ast.unparse(tree))]
    assert asking and [name for name in asking if layer_of(name) != "numerics"] == []


def test_import_is_light_and_changes_no_setting():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxcop
print([name for name in ("pandas", "matplotlib", "optax", "scipy.stats") if name in sys.modules])
jaxcop.fit([[1, 2], [2, 1], [3, 4], [4, 3], [5, 5]], "gumbel", "itau")
print(before == dict(jax.config.values), jax.numpy.ones(1).dtype)
"""
    assert python(code).split() == ["[]", "True", "float32"]


@pytest.mark.parametrize("name", jaxcop.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(jaxcop, name).__doc__
    assert name in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.versions
def test_host_functions_depend_on_no_setting_of_jax():
    code = """
import jaxcop
rows = jaxcop.JointModel(jaxcop.Gumbel(2)).sample(300, seed=1)
print(rows[0], jaxcop.gof(rows, "gumbel", "itau", replicates=50).pvalue)
print(jaxcop.study(jaxcop.Gumbel(2), 30, "itau", 10).table["mean"][0])
"""
    settings = {
        "JAX_THREEFRY_PARTITIONABLE": "0",
        "JAX_DEFAULT_PRNG_IMPL": "rbg",
        "JAX_NUMPY_RANK_PROMOTION": "raise",
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    }
    assert python(code, os.environ | settings) == python(code)


@pytest.mark.usefixtures("float64")
def test_the_core_works_under_strict_promotion():
    rows, points = normal_pairs(0.4, 40), np.array([[0.3, 0.6], [1.0, 0.2]])

    def of_parameters(x):
        curve = jaxcop.Bezier.from_unconstrained(x).mix(jaxcop.Bezier([0, 0.7, 1]), 0.5)
        total = curve.logpdf(points[0]) + jaxcop.Frank.from_tau(x[0] / 4).generator_inverse(0.5)
        copula = jaxcop.Clayton(x).rotated(90)
        draws = jaxcop.Joe(1 + x[1]).sample(jax.random.key(0, impl="rbg"), 5)
        return total + copula.cdf(points).sum() + copula.tau.sum() + draws.sum()

    def of_weights(weights):
        fitted = jaxcop.Estimator("gumbel")(rows, weights).params[0]
        return fitted + jaxcop.kendall_tau(rows, weights) + jaxcop.bernstein_kendall(rows, 0.3)

    def gradients():
        return np.hstack(
            [jax.grad(of_parameters)(np.array([1.0, 2.0])), jax.grad(of_weights)(np.ones(40))]
        )

    jax.clear_caches()
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = gradients()
    np.testing.assert_allclose(strict, gradients(), rtol=1e-9)
    assert np.isfinite(strict).all()


@pytest.mark.versions
def test_a_frame_of_whole_numbers_is_fitted():
    rows = np.argsort(np.argsort(normal_pairs(0.4, 300), axis=0), axis=0)
    expected = jaxcop.fit(rows, "gumbel").params
    for dtype in ("int64", "Int64", "uint16"):
        assert jaxcop.fit(pd.DataFrame(rows).astype(dtype), "gumbel").params == expected


def public_functions():
    things = [
        *(getattr(jaxcop, x) for x in jaxcop.__all__),
        *(getattr(jaxcop.viz, x) for x in jaxcop.viz.__all__),
        *(getattr(jaxcop.margins, x) for x in ("Margin", "poisson", "tailed")),
    ]
    for thing in things:
        if inspect.isfunction(thing):
            yield thing, thing.__doc__
        elif inspect.isclass(thing) and not issubclass(thing, Exception | int):
            yield thing.__init__, f"{thing.__doc__}\n{thing.__init__.__doc__}"
            for name, member in inspect.getmembers(thing, inspect.isroutine):
                # An override of a documented method needs no text of its own.
                if not name.startswith("_") and hasattr(member, "__name__"):
                    yield member, inspect.getdoc(member)


def test_every_public_argument_is_described():
    missing = [
        f"{function.__qualname__}: {name}"
        for function, text in public_functions()
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(rf"^\s*{name}: ", text or "", re.MULTILINE)
    ]
    assert missing == []
