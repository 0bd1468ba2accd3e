"""Bivariate Archimedean copulas in JAX: fitting, testing and Monte Carlo studies."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcop.copulas import (
    AMH,
    BB1,
    BB6,
    BB7,
    BB8,
    Archimedean,
    Bezier,
    Clayton,
    Copula,
    Cotangent,
    Coth,
    Csch,
    Frank,
    Gumbel,
    Independence,
    Joe,
    Range,
    ScaledCotangent,
    nelsen,
)
from jaxcop.errors import InputError, JaxcopWarning

if TYPE_CHECKING:
    from jaxcop import viz
    from jaxcop.empirical.kendall import (
        bernstein_kendall,
        empirical_kendall,
        kendall_tau,
        pseudo_observations,
    )
    from jaxcop.estimation.estimator import Estimator
    from jaxcop.estimation.status import Status
    from jaxcop.io.datasets import load_dataset
    from jaxcop.io.models import load, save
    from jaxcop.io.tables import read_table
    from jaxcop.workflows.fitting import fit
    from jaxcop.workflows.joint import JointModel
    from jaxcop.workflows.measuring import degree_path, dependence, dependence_matrices
    from jaxcop.workflows.resampling import kendall_band
    from jaxcop.workflows.selection import select
    from jaxcop.workflows.studies import study
    from jaxcop.workflows.testing import GofTest, gof, independence_test

__version__ = "0.1.0"

__all__ = [
    "AMH", "BB1", "BB6", "BB7", "BB8", "Archimedean", "Bezier", "Clayton", "Copula", "Cotangent",
    "Coth", "Csch", "Estimator", "Frank", "GofTest", "Gumbel", "Independence", "InputError",
    "JaxcopWarning", "Joe", "JointModel", "Range", "ScaledCotangent", "Status",
    "bernstein_kendall", "degree_path", "dependence", "dependence_matrices", "empirical_kendall",
    "fit", "gof", "independence_test", "kendall_band", "kendall_tau", "load", "load_dataset",
    "nelsen", "pseudo_observations", "read_table", "save", "select", "study", "viz",
]  # fmt: skip

# Imported on first use, so that `import jaxcop` costs little more than `import jax`.
_LAZY = {
    "empirical.kendall": "bernstein_kendall empirical_kendall kendall_tau pseudo_observations",
    "estimation.estimator": "Estimator",
    "estimation.status": "Status",
    "io.datasets": "load_dataset",
    "io.models": "load save",
    "io.tables": "read_table",
    "workflows.fitting": "fit",
    "workflows.joint": "JointModel",
    "workflows.measuring": "degree_path dependence dependence_matrices",
    "workflows.resampling": "kendall_band",
    "workflows.selection": "select",
    "workflows.studies": "study",
    "workflows.testing": "GofTest gof independence_test",
}


def __getattr__(name: str) -> Any:
    if name == "viz":
        return importlib.import_module("jaxcop.viz")
    for module, names in _LAZY.items():
        if name in names.split():
            return getattr(importlib.import_module(f"jaxcop.{module}"), name)
    raise AttributeError(f"module 'jaxcop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
