"""Copulas in JAX, Archimedean ones above all: fitting, testing and Monte Carlo studies."""

# pandas and JAX import this, which Python refuses in a thread that has outlived the main one.
import concurrent.futures.thread  # noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

# Notes the state of jaxcop's source files before any other is loaded.
from jaxcop.runtime.programs import sources as _sources  # noqa: F401

if TYPE_CHECKING:
    from jaxcop import margins as margins
    from jaxcop import numpyro as numpyro
    from jaxcop import viz as viz
    from jaxcop.copulas.archimedean.base import Archimedean as Archimedean
    from jaxcop.copulas.copula import Copula as Copula
    from jaxcop.copulas.families import *  # noqa: F403
    from jaxcop.copulas.families import nelsen as nelsen
    from jaxcop.copulas.families.extreme_value import ExtremeValue as ExtremeValue
    from jaxcop.copulas.multivariate.nested import Nested as Nested
    from jaxcop.copulas.ranges import Range as Range
    from jaxcop.empirical.kendall import bernstein_kendall as bernstein_kendall
    from jaxcop.empirical.kendall import empirical_kendall as empirical_kendall
    from jaxcop.empirical.kendall import kendall_tau as kendall_tau
    from jaxcop.empirical.kendall import pseudo_observations as pseudo_observations
    from jaxcop.errors import InputError as InputError
    from jaxcop.errors import JaxcopWarning as JaxcopWarning
    from jaxcop.estimation.estimator import Estimator as Estimator
    from jaxcop.estimation.objective import objective as objective
    from jaxcop.estimation.status import Status as Status
    from jaxcop.fitting.fit import fit as fit
    from jaxcop.fitting.joint import fit_joint as fit_joint
    from jaxcop.hypotheses.exchangeability import exchangeability_test as exchangeability_test
    from jaxcop.hypotheses.gof import gof as gof
    from jaxcop.hypotheses.independence import independence_test as independence_test
    from jaxcop.hypotheses.settings import GofTest as GofTest
    from jaxcop.io.datasets import load_dataset as load_dataset
    from jaxcop.io.models import load as load
    from jaxcop.io.models import save as save
    from jaxcop.io.reading.tables import read_table as read_table
    from jaxcop.joint.model import JointModel as JointModel
    from jaxcop.measuring.degree_path import degree_path as degree_path
    from jaxcop.measuring.dependence import dependence as dependence
    from jaxcop.measuring.dependence import dependence_matrices as dependence_matrices
    from jaxcop.measuring.kendall_band import kendall_band as kendall_band
    from jaxcop.numerics.bases.bernstein import bernstein_basis as bernstein_basis
    from jaxcop.report.analyze import analyze as analyze
    from jaxcop.selection.select import select as select
    from jaxcop.selection.selector import Selector as Selector
    from jaxcop.studies.functions import on_host as on_host
    from jaxcop.studies.study import study as study
    from jaxcop.studies.truths import Scenario as Scenario

__version__ = "0.1.0"

# Each name is imported on first use, so that `jaxcop --help` does not wait for JAX.
_NAMES_BY_MODULE = {
    "hypotheses.settings": "GofTest",
    "copulas.archimedean.base": "Archimedean",
    "copulas.copula": "Copula",
    "copulas.families": "nelsen",
    "copulas.families.extreme_value": "ExtremeValue",
    "copulas.multivariate.nested": "Nested",
    "copulas.ranges": "Range",
    "empirical.kendall": "bernstein_kendall empirical_kendall kendall_tau pseudo_observations",
    "errors": "InputError JaxcopWarning",
    "estimation.estimator": "Estimator",
    "estimation.objective": "objective",
    "numerics.bases.bernstein": "bernstein_basis",
    "estimation.status": "Status",
    "fitting.fit": "fit",
    "fitting.joint": "fit_joint",
    "hypotheses.exchangeability": "exchangeability_test",
    "hypotheses.gof": "gof",
    "hypotheses.independence": "independence_test",
    "measuring.degree_path": "degree_path",
    "measuring.dependence": "dependence dependence_matrices",
    "measuring.kendall_band": "kendall_band",
    "selection.select": "select",
    "selection.selector": "Selector",
    "studies.functions": "on_host",
    "studies.study": "study",
    "studies.truths": "Scenario",
    "io.datasets": "load_dataset",
    "io.models": "load save",
    "io.reading.tables": "read_table",
    "report.analyze": "analyze",
    "joint.model": "JointModel",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name in ("margins", "viz", "numpyro"):
        return _module(name)
    if name == "__all__":
        return sorted([*_MODULE_OF, *_module("copulas.families").__all__, "margins", "viz"])
    if name in _MODULE_OF:
        globals()[name] = getattr(_module(_MODULE_OF[name]), name)
    elif name[:1].isupper() and name in (families := _module("copulas.families")).__all__:
        globals()[name] = getattr(families, name)
    else:
        raise AttributeError(f"module 'jaxcop' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return __getattr__("__all__")


def _module(name: str) -> Any:
    return importlib.import_module(f"jaxcop.{name}")
