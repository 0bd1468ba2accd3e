"""Study plans in TOML. A mistake is reported with its key, before any work starts."""

import itertools
import math
import os
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from jaxcop.batch.study.entries import label_of, resolve
from jaxcop.batch.study.observation import Observation
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.copulas.rotated import check_rotation
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.estimation.estimator import Estimator
from jaxcop.io.reading.archives import read_bytes
from jaxcop.io.reading.text import decode
from jaxcop.limits import MAX_PLAN_BYTES, MAX_REPLICATIONS, MAX_ROWS, MAX_STUDY_CELLS, MIN_ROWS
from jaxcop.runtime.keys import check_seed

VERSION = 1
_KEYS = ("version", "seed", "replications", "sizes", "copulas", "estimators", "tests", "observe")
_ESTIMATOR_KEYS = ("label", "family", "method", *(Estimator.__init__.__kwdefaults__ or ()))
_TEST_KEYS = (*_ESTIMATOR_KEYS, "statistic", "grid", "replicates", "level")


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
    copulas = [c for k, entry in enumerate(entries, 1) for c in _copulas(entry, f"copulas[{k}]")]
    with _at("observe"):
        Observation.of(plan.get("observe", {}))
    return {
        **({"observe": plan["observe"]} if "observe" in plan else {}),
        "copulas": copulas,
        "sizes": sizes,
        "estimators": _estimators(plan, copulas),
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
        if isinstance(value, list) and value and (key != "alpha" or isinstance(value[0], list))
    )


def _copulas(entry: Any, where: str) -> list[Copula]:
    """Lists of values give every combination."""
    with _at(f"{where}.family"):
        if not isinstance(entry, dict) or "family" not in entry:
            raise InputError("each copula is a table with a family, such as family = 'clayton'.")
        family, rotation = find_family(entry["family"])
    names = ["alpha"] if family is Bezier else list(family.parameters)
    _check_keys(entry, ("family", "rotation", "tau", *names), f"{where}.")
    with _at(f"{where}.rotation"):
        check_rotation(entry.get("rotation", 0))
    rotation = (rotation + entry.get("rotation", 0)) % 360
    members: list[Copula]
    if "tau" in entry:
        with _at(f"{where}.tau"):
            if any(name in entry for name in names):
                raise InputError("give either tau or the parameters, not both.")
            sign = -1 if rotation in (90, 270) else 1
            members = [family.from_tau(sign * _number(tau)) for tau in _required(entry, "tau")]
    else:
        with _at(f"{where}.{' and '.join(names)}"):
            axes = [_required(entry, name) for name in names]
            if family is Bezier:
                curves = axes[0] if isinstance(axes[0][0], list) else axes
                members = [Bezier([_number(point) for point in alpha]) for alpha in curves]
            else:
                members = [family(*map(_number, values)) for values in itertools.product(*axes)]
    return [member.rotated(rotation) for member in members]


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{value!r} is not a number.")
    return float(value)


def _estimators(plan: dict[str, Any], copulas: list[Copula]) -> dict[str, Any]:
    labelled: dict[str, Any] = {}
    for key, known in (("estimators", _ESTIMATOR_KEYS), ("tests", _TEST_KEYS)):
        for k, entry in enumerate(_listed(plan.get(key, [])), 1):
            where = f"{key}[{k}]"
            settings = dict(entry) if isinstance(entry, dict) else {"method": entry}
            _check_keys(settings, known, f"{where}.")
            if key == "tests":
                settings.setdefault("statistic", "kendall-cvm")
            with _at(where):
                label = str(settings.pop("label", None) or label_of(settings))
                if label in labelled:
                    raise InputError(f"the label {label!r} is used twice.")
                for copula in copulas:
                    resolve(settings, copula)
            labelled[label] = settings
    if not labelled:
        raise InputError("In the plan, at estimators: give some, such as estimators = ['mpl'].")
    return labelled
