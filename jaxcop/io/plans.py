"""Study plans in TOML. A mistake is reported with its key, before any work starts."""

import itertools
import math
import os
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxcop import Frailty, Gaussian, Khoudraji, Mixture
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.copulas.families.composed import check_depth
from jaxcop.copulas.families.descriptions import copula_from
from jaxcop.copulas.family import Family
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.rotated import check_rotation
from jaxcop.engine.run import PRECISIONS
from jaxcop.errors import InputError, check_choice, check_count, check_level
from jaxcop.estimation.estimator import Estimator, family_of
from jaxcop.io.archives import read_bytes
from jaxcop.io.reading.text import decode
from jaxcop.limits import (
    MAX_DIM,
    MAX_PARTS,
    MAX_PLAN_BYTES,
    MAX_REPLICATIONS,
    MAX_ROWS,
    MAX_STUDY_CELLS,
    MIN_ROWS,
)
from jaxcop.runtime.keys import check_seed
from jaxcop.selection.selector import Selector
from jaxcop.studies.entries import label_of, resolve
from jaxcop.studies.observation import Observation
from jaxcop.studies.truths import Scenario, Truth

VERSION = 2
_KEYS = (
    "version",
    "seed",
    "replications",
    "sizes",
    "copulas",
    "estimators",
    "tests",
    "observe",
    "precision",
    "level",
    "selectors",
)
_ESTIMATOR_KEYS = ("label", "family", "method", *(Estimator.__init__.__kwdefaults__ or ()))
_MADE_OF: dict[type, tuple[str, ...]] = {
    Frailty: ("rates", "weights"),
    Mixture: ("copulas", "weights"),
    Khoudraji: ("copula", "shapes"),
}
_WHOLE_LISTS = "tree", "params", "shape", *itertools.chain(*_MADE_OF.values())
_TEST_KEYS = (*_ESTIMATOR_KEYS, "statistic", "grid", "replicates", "level", "bootstrap")
_SELECTOR_KEYS = "label", "families", "criterion", "method", "rotations"


def read_plan(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `study`."""
    try:
        plan = tomllib.loads(
            decode(read_bytes(path, MAX_PLAN_BYTES), None).replace("\r\n", "\n").replace("\r", "\n")
        )
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply to be a plan.") from None
    _check_keys(plan, _KEYS, "")
    with _at("version"):
        check_count("version", plan.get("version", VERSION), 1, VERSION)
    with _at("replications"):
        replications = check_count(
            "replications", plan.get("replications", 1000), 1, MAX_REPLICATIONS
        )
    with _at("seed"):
        seed = check_seed(plan.get("seed", 0))
    with _at("sizes"):
        sizes = [check_count("A size", n, MIN_ROWS, MAX_ROWS) for n in _required(plan, "sizes")]
    with _at("copulas"):
        entries = _required(plan, "copulas")
        if (count := sum(map(_count, entries)) * len(sizes)) > MAX_STUDY_CELLS:
            raise InputError(
                f"the lists give {count:,} pairs of a copula and a size, and the limit is "
                f"{MAX_STUDY_CELLS:,}. Shorten them, or split the plan."
            )
    truths = [x for k, entry in enumerate(entries, 1) for x in _truths(entry, f"copulas[{k}]")]
    with _at("copulas"):
        checked = [Truth.of(truth, label, sizes[0]) for label, truth in truths]
        labelled = {one.label: truth for one, (_, truth) in zip(checked, truths, strict=True)}
        if (has_labels := any(label for label, _ in truths)) and len(labelled) < len(truths):
            raise InputError("a label is used twice. Put what varies into it, as in 'tau {tau}'.")
    with _at("level"):
        check_level(plan.get("level", 0.95))
    with _at("observe"):
        Observation.of(plan.get("observe", {}))
    with _at("precision"):
        check_choice("precision", plan.get("precision", "float64"), PRECISIONS)
    return {
        **{key: plan[key] for key in ("observe", "precision", "level") if key in plan},
        "copulas": labelled if has_labels else [truth for _, truth in truths],
        "sizes": sizes,
        "estimators": _estimators(plan, checked),
        "replications": replications,
        "seed": seed,
    }


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"In the plan, at {key}: {error}") from None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _required(table: dict[str, Any], key: str) -> list[Any]:
    if not (values := _listed(table.get(key, []))):
        raise InputError(f"{key} is missing or empty.")
    return values


def _check_keys(table: dict[str, Any], known: Collection[str], prefix: str) -> None:
    for key in table:
        with _at(prefix + key):
            check_choice("key", key, known)


def _count(entry: Any) -> int:
    """How many copulas an entry's lists give. A flat list of control points is one copula."""
    values = entry.items() if isinstance(entry, dict) else ()
    return math.prod(
        len(value)
        for key, value in values
        if isinstance(value, list) and value and _is_axis(key, value, entry)
    )


def _is_axis(key: str, values: list[Any], entry: dict[str, Any]) -> bool:
    """Whether a list gives alternatives, and not one value that is itself a list."""
    if key == "alpha" or (key in ("theta", "tau") and "tree" in entry):
        return isinstance(values[0], list)
    return key not in _WHOLE_LISTS and not (key == "correlation" and isinstance(values[0], list))


def _truths(entry: Any, where: str) -> list[tuple[str | None, Any]]:
    """Each with its label, if the plan gives one."""
    if not isinstance(entry, dict):
        return [(None, copula) for copula in _copulas(entry, where)]
    rest = {key: value for key, value in entry.items() if key not in ("label", "true", "fit")}
    lists = {
        key: x for key, x in rest.items() if isinstance(x, list) and x and _is_axis(key, x, rest)
    }
    if not entry.keys() - rest.keys():
        lists = {}
    truths: list[tuple[str | None, Any]] = []
    for values in itertools.product(*lists.values()):
        one, label = (
            rest | {key: [x] for key, x in zip(lists, values, strict=True)},
            entry.get("label"),
        )
        for key, value in (rest | dict(zip(lists, values, strict=True))).items():
            label = label and str(label).replace(f"{{{key}}}", str(value))
        true = entry.get("true")
        if isinstance(true, dict) and "family" in true:
            true = _copulas(true, f"{where}.true")[0]
        for copula in _copulas(one, where):
            with _at(f"{where}.true"):
                is_plain = true is None and "fit" not in entry
                truths.append(
                    (label, copula if is_plain else Scenario(copula, true, entry.get("fit")))
                )
    return truths


def _copulas(entry: Any, where: str) -> list[Copula]:
    """Lists of values give every combination."""
    with _at(f"{where}.family"):
        if not isinstance(entry, dict) or "family" not in entry:
            raise InputError("each copula is a table with a family, such as family = 'clayton'.")
        family, rotation = find_family(entry["family"])
    if "params" in entry or family in _MADE_OF:
        return [_single(entry, where)]
    names = ["alpha"] if family is Bezier else list(family.parameters)
    _check_keys(entry, ("family", "rotation", "tau", "dim", "tree", *names), f"{where}.")
    with _at(f"{where}.rotation"):
        check_rotation(entry.get("rotation", 0))
    rotation = (rotation + entry.get("rotation", 0)) % 360
    # With correlations, tau stands for those alone.
    others = names[1:] if Family(family).hints.has_correlations else []
    if "tau" in entry and any(name in entry for name in names if name not in others):
        raise InputError(
            f"In the plan, at {where}.tau: give either tau or the parameters, not both."
        )
    keys, sign = ["tau", *others] if "tau" in entry else names, -1 if rotation in (90, 270) else 1
    with _at(f"{where}.{' and '.join(keys)}"):
        axes = [_required(entry, key) for key in keys]
        axes = [v if _is_axis(key, v, entry) else [v] for key, v in zip(keys, axes, strict=True)]
        combinations = itertools.product(_listed(entry.get("dim", [None])), *axes)
        members = [
            _member(
                family, list(map(_numbers, values)), sign * ("tau" in entry), dim, entry.get("tree")
            )
            for dim, *values in combinations
        ]
        return [member.rotated(rotation) for member in members]


def _single(entry: dict[str, Any], where: str) -> Copula:
    """A copula as a saved file describes it; or a flexible one, by the arguments that make it."""
    family, rotation = find_family(entry["family"])
    names = ("params", "shape", "tree", "degree") if "params" in entry else _MADE_OF[family]
    _check_keys(entry, ("family", "rotation", "dim", *names), f"{where}.")
    with _at(f"{where}.dim"):
        dim = check_count("dim", entry.get("dim", 2), 2, MAX_DIM)
        check_depth(where.count(".copula"))
    if "params" in entry:
        with _at(where):
            return copula_from(entry | {"params": _numbers(entry["params"])}, dim)
    with _at(where):
        first, second = (_required(entry, name) for name in names)
    if family is not Frailty:
        each = [
            _copulas(
                {"dim": dim} | part if "dim" in entry and isinstance(part, dict) else part,
                f"{where}.{names[0]}[{k}]",
            )
            for k, part in enumerate(first[: MAX_PARTS + 1], 1)
        ]
        if any(len(copulas) > 1 for copulas in each) or (family is Khoudraji and len(each) > 1):
            raise InputError(
                f"In the plan, at {where}: each part is one copula, with no list of alternatives."
            )
    with _at(where):
        if family is Frailty:
            copula: Copula = Frailty(_numbers(first), _numbers(second), dim=dim)
        else:
            parts = [copulas[0] for copulas in each]
            copula = family(parts if family is Mixture else parts[0], _numbers(second))
        return copula.rotated(rotation).rotated(entry.get("rotation", 0))


def _member(family: Any, values: list[Any], tau_sign: int, dim: Any, tree: Any) -> Copula:
    """tau_sign: zero if the values are parameters; otherwise they are tau, with this sign."""
    if tau_sign:
        if len(family.parameters) != len(values):
            raise InputError(f"tau does not determine a {family.__name__} copula.")
        by_tau = Gaussian if len(values) > 1 else family
        values = [by_tau.from_tau(tau_sign * np.array(values[0])).params[..., 0], *values[1:]]
    if tree is None:
        return family(*values) if dim is None else family(*values, dim=dim)
    if np.shape(values) != (1, count := len(Tree.of(tree).nests)):
        raise InputError(f"give one value for each of the tree's {count} nests.")
    return copula_from({"family": family, "tree": tree, "params": values[0]}, dim or 2)


def _numbers(value: Any) -> Any:
    return list(map(_numbers, value)) if isinstance(value, list) else _number(value)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number.")
    return float(value)


def _estimators(plan: dict[str, Any], truths: list[Truth]) -> dict[str, Any]:
    labelled: dict[str, Any] = {}
    kinds = ("estimators", _ESTIMATOR_KEYS), ("tests", _TEST_KEYS), ("selectors", _SELECTOR_KEYS)
    for key, known in kinds:
        for k, entry in enumerate(_listed(plan.get(key, [])), 1):
            where = f"{key}[{k}]"
            settings = dict(entry) if isinstance(entry, dict) else {"method": entry}
            _check_keys(settings, known, f"{where}.")
            template = settings.pop("label", None)
            for subject in _subjects(key, settings, truths, where):
                with _at(where):
                    label = str(template or label_of(subject))
                    if template and key == "tests":
                        label = label.replace("{statistic}", str(subject["statistic"]))
                    if label in labelled:
                        raise InputError(f"the label {label!r} is used twice.")
                    for truth in truths:
                        resolve(subject, truth)
                labelled[label] = subject
    if not labelled:
        raise InputError("In the plan, at estimators: give some, such as estimators = ['mpl'].")
    return labelled


def _subjects(key: str, settings: dict[str, Any], truths: list[Truth], where: str) -> list[Any]:
    """A test's list of statistics gives a test for each."""
    if isinstance(example := settings.get("family"), dict):
        settings["family"] = _copulas(example, f"{where}.family")[0]
    if key == "estimators":
        return [settings]
    with _at(where):
        if key == "selectors":
            settings["families"] = _required(settings, "families")
            return [Selector(**settings)]
        has_k = all(x.dim == 2 and x.own and not family_of(x.own).traits.is_costly for x in truths)
        settings.setdefault("statistic", "kendall-cvm" if has_k else None)
        return [settings | {"statistic": name} for name in _required(settings, "statistic")]
