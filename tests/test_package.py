import ast

import pytest

import jaxcop
from tests.support import ROOT, python

LAYERS = [
    "cli",
    "io viz",
    "workflows",
    "runtime",
    "inference",
    "estimation",
    "copulas empirical",
    "numerics",
    "errors limits",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_down_the_layers():
    upward = []
    for path in (ROOT / "jaxcop").glob("*/**/*.py"):
        layer = path.relative_to(ROOT / "jaxcop").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxcop."):
                target = node.module.split(".")[1]
                if target != layer and DEPTH[target] <= DEPTH[layer]:
                    upward.append((path.name, node.module))
    assert not upward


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
