"""From what a user lists as a study's estimators to its entries."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from jaxcop.errors import InputError, name_of
from jaxcop.estimation.estimator import Estimator, as_estimator, family_of, leaves_method_open
from jaxcop.estimation.methods import method_for_cells
from jaxcop.hypotheses.settings import GofTest
from jaxcop.selection.selector import Selector
from jaxcop.studies.entry import Entry
from jaxcop.studies.estimates import EstimatorEntry, SelectorEntry, is_plain
from jaxcop.studies.functions import HostEntry, JaxEntry, OnHost
from jaxcop.studies.power import PowerEntry
from jaxcop.studies.samples import Samples
from jaxcop.studies.truths import Truth


def entries_of(
    labelled: Sequence[tuple[str, Any]],
    truth: Truth,
    n: int,
    level: float | None,
    blocks: Callable[[], Iterable[Samples]],
) -> tuple[Entry, ...]:
    """For one cell, from resolved subjects.

    blocks: a function that gives the cell's samples, block by block.
    """
    tests = iter(PowerEntry.all_of([x for x in labelled if isinstance(x[1], GofTest)], truth, n))

    def entry(label: str, subject: Any) -> Entry:
        match subject:
            case GofTest():
                return next(tests)
            case Estimator():
                return EstimatorEntry.of(subject, label, truth, level)
            case Selector():
                return SelectorEntry.of(subject, label)
            case OnHost():
                return HostEntry.of(subject, label, truth, blocks(), level)
        if callable(subject) and not isinstance(subject, type):
            return JaxEntry.of(subject, label, truth, n, level)
        raise InputError(
            "An estimator is a method's name, an Estimator, a GofTest, a Selector or a function; "
            f"not {subject!r}."
        )

    return tuple(entry(*one) for one in labelled)


def resolve(subject: Any, truth: Truth, is_coarse: bool = False) -> Any:
    """A method's name, or a dict of settings, applies to the truth's own family.

    For samples that are rounded, cut or censored, the default method allows for that.
    """
    if not isinstance(subject, str | Mapping):
        return subject
    settings: dict[str, Any] = {"method": subject} if isinstance(subject, str) else dict(subject)
    if "family" not in settings:
        if (own := truth.own) is None:
            raise InputError(
                f"{label_of(subject)} names no family, and nor does {truth.label}. Give its "
                "Scenario a family=, or use an Estimator."
            )
        settings = {"family": family_of(own), **own.options, **settings}
    is_open = leaves_method_open(settings["family"], settings.get("method"), settings)
    if is_open and (is_coarse or truth.is_coarse):
        settings["method"] = method_for_cells(truth.dim)
    if settings.keys() & {"statistic", "bootstrap"}:
        return GofTest(**settings)
    return as_estimator(settings.pop("family"), settings.pop("method", None), settings)


def label_of(subject: Any) -> str:
    if isinstance(subject, str):
        return subject
    if isinstance(subject, Mapping):
        words = (
            (name_of(value) if callable(value) else f"{value or 'test'}")
            if key in ("family", "method", "statistic")
            else f"{key}={value}"
            for key, value in subject.items()
        )
        return " ".join(words) or "default"
    if isinstance(subject, GofTest):
        name = (
            subject.statistic if isinstance(subject.statistic, str) else name_of(subject.statistic)
        )
        name += f" grid={subject.grid}" * (subject.grid != "n") + " shared" * (
            subject.bootstrap == "shared"
        )
        return f"{name} test at {subject.level:g} of {label_of(subject.estimator)}"
    if isinstance(subject, Selector):
        return f"choice by {subject.criterion}"
    if not isinstance(subject, Estimator):
        return name_of(subject)
    options = (
        f" {name}={value if is_plain(value) else getattr(value, '__name__', 'custom')}"
        for name, value in subject.options.items()
        if name not in ("degree", "rotation", "dim")
    )
    return f"{subject.model_name} {subject.method}{''.join(options)}"
