"""`Estimator`: a family and a method, as a pure JAX function of one data set."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.multivariate.nested import check_nestable
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.parametric import Kind, Parametric
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import check_rotation
from jaxcop.empirical.kendall import DIVISORS, rank_rows
from jaxcop.empirical.ranks import Ranks, is_censored_on_both_sides
from jaxcop.errors import InputError, JaxcopWarning, check_choice, check_count
from jaxcop.estimation.covariates.link import Link
from jaxcop.estimation.covariates.setup import why_not_varying, with_covariates
from jaxcop.estimation.criteria import BY_CELLS, CVM_WEIGHTS, LIKELIHOODS, Criterion, WeightFunction
from jaxcop.estimation.implicit import differentiable
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Source, Work, choose_route
from jaxcop.estimation.search import Search, solve
from jaxcop.estimation.status import Status
from jaxcop.limits import MAX_DEGREE, MAX_DIM, MAX_SMOOTHING
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import as_float, core_settings, is_float64, is_traced
from jaxcop.numerics.revisions import revision_of

METHODS = (*LIKELIHOODS, "itau", "irho", "moments", "cvm", "cvm-bernstein", "cvm-copula")
FamilyLike = str | type[Parametric] | Copula
# Adam needs about this many to reach five digits.
_DEFAULT_STEPS = 3000
# Above this degree, the control points' normal equations lose all of float32's digits.
_FLOAT32_DEGREE = 10
# The methods that each option belongs to, and its default.
_OPTIONS = {
    "smoothing": (("cvm-bernstein",), None),
    "divisor": (("cvm", "cvm-bernstein"), "n-1"),
    "measure": (("cvm",), "empirical"),
    "cvm_weight": (("cvm", "cvm-bernstein", "cvm-copula"), None),
}


class Estimate(NamedTuple):
    """`status` is a `Status` value. A fit that found nothing has NaN parameters."""

    copula: Copula
    params: Array
    objective: Array
    status: Array

    @property
    def converged(self) -> Array:
        return self.status <= Status.AT_BOUND


@dataclass(frozen=True, init=False, repr=False)
class Estimator:
    """A hashable estimator that works under `jit`, `vmap` and `grad` (in the weights).

    family: a name, such as "gumbel" or "clayton-180"; a class; or a copula. That stands for
        all copulas of its family, shape and rotation, and its parameters are one of the starts.
    method: one of `METHODS`; by default "cvm" for Bezier copulas and "mpl" for the others.
    degree: of a Bezier copula (default 10).
    smoothing: the Bernstein degree of K_n for "cvm-bernstein" (default 30).
    divisor: "n-1" or "n", what the dominance counts are divided by.
    measure: "empirical" (dK_n) or "grid" (even over j/(n - 1)), for "cvm".
    cvm_weight: "lower", "upper" or a JAX function of t, to weight a CvM distance.
    bounds: (low, high) to narrow the range, or one such pair for each parameter.
    solver: "newton", "optax" or an optax optimiser, which then takes `steps` steps.
    rotation: 0, 90, 180 or 270.
    margins: "ranks", or "uniform" for data that are already on (0, 1) and are not to be ranked.
    dim: the number of columns. Left at 2, it is taken from the data.
    tree: nests of columns, such as [0, [1, 2]]. For `fit` and `gof`, "auto" finds them.
    errors: "robust" standard errors hold even if the family is not the truth. "model" takes the
        family as right, as R's copula package does.
    """

    family: type[Parametric]
    method: str
    degree: int | None
    smoothing: int | None
    divisor: str
    measure: str
    cvm_weight: str | WeightFunction | None
    bounds: tuple[tuple[float, float], ...] | None
    solver: Any
    steps: int
    rotation: int
    margins: str
    dim: int
    tree: tuple[Any, ...] | str | None
    errors: str
    _start: tuple[float, ...] | None
    _shape: Any  # as in `Family`

    def __init__(
        self,
        family: FamilyLike | Family,
        method: str | None = None,
        *,
        degree: int | None = None,
        smoothing: int | None = None,
        divisor: str = "n-1",
        measure: str = "empirical",
        cvm_weight: str | WeightFunction | None = None,
        bounds: Sequence[Any] | None = None,
        solver: Any = "newton",
        steps: int = _DEFAULT_STEPS,
        rotation: int = 0,
        margins: str = "ranks",
        dim: int = 2,
        tree: Sequence[Any] | str | None = None,
        errors: str = "robust",
    ) -> None:
        start, own_shape = None, None
        if isinstance(family, Family):
            cls, named_rotation, own_shape = family.cls, 0, family.shape
        elif isinstance(family, Copula):
            (shape, named_rotation), start = Family.of(family), _start_of(family)
            cls, own_degree = shape.cls, getattr(family, "degree", None)
            if tree is not None or dim not in (2, shape.dim) or degree not in (None, own_degree):
                raise InputError(
                    f"{family!r} already has its tree, dim and degree; give no others."
                )
            tree, dim, degree = shape.tree.children if shape.tree else None, shape.dim, own_degree
            own_shape = shape.shape
        else:
            cls, named_rotation = find_family(family)
        check_rotation(rotation)
        tree, dim = _read_tree(cls, tree, check_count("dim", dim, 2, MAX_DIM))
        if own_shape is not None and own_shape == Family(cls, dim).shape:
            own_shape = None
        method = ("cvm" if cls is Bezier else "mpl") if method is None else method
        self.__dict__.update(
            family=cls,
            method=method,
            degree=10 if degree is None and cls is Bezier else degree,
            smoothing=30 if smoothing is None and method == "cvm-bernstein" else smoothing,
            divisor=divisor,
            measure=measure,
            cvm_weight=cvm_weight,
            bounds=_read_bounds(cls, bounds),
            solver=solver,
            steps=steps,
            rotation=int(named_rotation + rotation) % 360,
            margins=margins,
            dim=dim,
            tree=tree,
            errors=errors,
            _start=start,
            _shape=own_shape,
        )
        self._check_options()
        if dim > 2:
            self._check_method_suits_columns()
        self._check_method_suits_family()

    @core_settings()
    def __call__(
        self,
        data: Any,
        weights: Any = None,
        *,
        censored: Any = None,
        events: Any = None,
        covariates: Any = None,
    ) -> Estimate:
        """Fit data of shape (n, d), on any scale. Weights are relative, one for each row.

        censored: for "interval" and "pairwise", flags of the data's shape: 1 right, -1 left and
            0 observed. `events` is the opposite: 1 where observed, and 0 where censored.
        covariates: numbers of shape (n, k). The result's `copula` then has a member for each row.
            If they are traced and span a constant, there is still an intercept, which is zero.
        """
        if (self.degree or 0) > _FLOAT32_DEGREE and not is_float64():
            warnings.warn(
                f"Control points of degree {self.degree} need float64; in float32 they are only "
                "rough. Call jax.config.update('jax_enable_x64', True), or use jaxcop.fit.",
                JaxcopWarning,
                stacklevel=2,
            )
        ranks = ranks_for(self, data, weights, censored, events)
        if covariates is not None:
            ranks = with_covariates(ranks, covariates)
        count = 0 if ranks.covariates is None else len(ranks.covariates)
        return _estimate(recipe_of(for_columns(self, ranks.dim), count), ranks, start_of(self))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        name = self.family.__name__ + ("" if self._shape is None else f"({self._shape})")
        return f"Estimator({name!r}, {self.method!r}{options})"

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that differ from their defaults."""
        defaults = Estimator.__init__.__kwdefaults__ or {}
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: chosen[name] for name in defaults if chosen[name] != defaults[name]}

    @property
    def model_name(self) -> str:
        is_composed = family_of(self).kind is Kind.COMPOSED
        detail = self.degree or (family_of(self).shape if is_composed else self._shape)
        return (
            "Nested" * bool(self.tree)
            + self.family.__name__
            + (f"({detail})" if detail else "")
            + (f"-{self.rotation}" if self.rotation else "")
        )

    @property
    def parameter_names(self) -> list[str]:
        if self.degree is None:
            return list(family_of(self).parameters)
        return [f"alpha_{k}" for k in range(self.degree + 1)]

    def _check_options(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("divisor", self.divisor, DIVISORS)
        check_choice("measure", self.measure, ("empirical", "grid"))
        check_choice("margins", self.margins, ("ranks", "uniform"))
        check_choice("errors", self.errors, ("robust", "model"))
        check_count("steps", self.steps, 1, 10_000_000)
        if not callable(self.cvm_weight) and self.cvm_weight is not None:
            check_choice("cvm_weight", self.cvm_weight, CVM_WEIGHTS)
        if not hasattr(self.solver, "update"):
            check_choice("solver", self.solver, ("newton", "optax"))
        for option, (methods, default) in _OPTIONS.items():
            if getattr(self, option) != default and self.method not in methods:
                raise InputError(
                    f"{option} applies only to {' and '.join(methods)}, not to {self.method}."
                )
        if self.smoothing is not None:
            check_count("smoothing", self.smoothing, 1, MAX_SMOOTHING)
        if self.family is Bezier:
            check_count("degree", self.degree, 1, MAX_DEGREE)
        elif self.degree is not None:
            raise InputError(
                "degree applies only to Bezier copulas. The degree of K_n's smoother is smoothing."
            )

    def _check_method_suits_family(self) -> None:
        name, count, family = self.family.__name__, len(self.family.parameters), family_of(self)
        if family.is_flexible:
            self._check_method_suits_flexible()
        if family.kind is Kind.EXTREME_VALUE and self.method == "moments":
            raise InputError(f"The moments of {name}'s K say no more than tau. Use itau.")
        if self.family is Bezier and self.method in ("itau", "irho", "moments"):
            raise InputError(f"{self.method} cannot determine control points. Use cvm or mpl.")
        has_freedom = count > 1 and family.kind is Kind.ELLIPTICAL
        if has_freedom and self.method in ("irho", "moments"):
            raise InputError(f"{self.method} cannot determine {name}'s df. Use itau or mpl.")
        if count > 1 and self.method in ("itau", "irho") and not has_freedom:
            raise InputError(
                f"{self.method} fits one parameter, and {name} has {count}. Use moments or mpl."
            )
        if self.method in LIKELIHOODS and not family.has_likelihood:
            raise InputError(
                f"{name} has a singular part, so it has no likelihood. Use itau or cvm instead."
            )

    def _check_method_suits_flexible(self) -> None:
        family = family_of(self)
        family.check_can_be_fitted()
        methods = [*LIKELIHOODS, "cvm-copula"] + ["cvm"] * (family.kind is Kind.ARCHIMEDEAN)
        if self.method not in methods:
            raise InputError(
                f"{self.method} cannot determine {self.model_name}. Use {', '.join(methods)}."
            )

    def _check_method_suits_columns(self) -> None:
        family, where = family_of(self), f"in {self.dim} dimensions"
        if self.family is Bezier:
            raise InputError(f"Control points are fitted to two columns only, not {where}.")
        if self.rotation in (90, 270):
            raise InputError(f"The only rotation {where} is 180, not {self.rotation}.")
        methods = ["mpl", "pairwise", "itau"] + ["cvm-copula"] * (
            family.kind is not Kind.ELLIPTICAL
        )
        methods += ["cvm", "cvm-bernstein"] * family.has_kendall_function
        if self.method not in methods:
            raise InputError(
                f"{self.method} cannot fit {self.model_name} {where}. Use {', '.join(methods)}."
            )
        if not family.has_kendall_function and (self.bounds or self.solver != "newton"):
            raise InputError(f"bounds and solver do not apply to {self.model_name} {where}.")
        if self.bounds is not None:
            _check_overlap(self.family, family.parameters, self.bounds)
        _ = family.parameters  # refuses a family that has no member with so many variables


def family_of(estimator: Estimator) -> Family:
    tree = estimator.tree if isinstance(estimator.tree, tuple) else None
    nests = None if tree is None else Tree(tree)
    return Family(estimator.family, estimator.dim, nests, vars(estimator)["_shape"])


def with_options(estimator: Estimator, method: str | None = None, **changes: Any) -> Estimator:
    """With another method, the options that belong to the old one are dropped."""
    kept = {k: v for k, v in estimator.options.items() if method is None or k not in _OPTIONS}
    family = estimator.family if vars(estimator)["_shape"] is None else family_of(estimator)
    changed = Estimator(family, method or estimator.method, **(kept | changes))
    if start_of(estimator) is not None and changed.parameter_names == estimator.parameter_names:
        vars(changed)["_start"] = vars(estimator)["_start"]
    return changed


def start_of(estimator: Estimator) -> Floats | None:
    start = vars(estimator)["_start"]
    return None if start is None else np.array(start)


def _start_of(copula: Copula) -> tuple[float, ...] | None:
    if np.ndim(copula.params) != 1:
        raise InputError(f"Give one copula to stand for a family, not {copula!r}.")
    return None if is_traced(copula) else tuple(map(float, copula.params))


def ranks_for(
    estimator: Estimator, data: Any, weights: Any, censored: Any, events: Any = None
) -> Ranks:
    """Check and rank one sample, as the core takes it."""
    censored, events = (in_order_of_columns(flags, data) for flags in (censored, events))
    if events is not None:
        if censored is not None:
            raise InputError("Give censored or events, not both: each is the other's opposite.")
        seen = as_float(events) if is_traced(events) else np.asarray(events, float)
        censored = 1 - seen + 3 * (seen > 1)  # a flag of 2 must stay invalid
    if censored is not None and estimator.method not in BY_CELLS:
        raise InputError(
            f"{estimator.method} cannot allow for censoring. Use method='interval', or 'pairwise' "
            "beyond two columns."
        )
    if estimator.tree == "auto":
        raise InputError("Finding a tree cannot be traced. Give one, or use jaxcop.fit.")
    ranks = rank_rows(data, weights, has_gaps=estimator.method == "pairwise")
    if estimator.margins == "uniform":
        ranks = ranks.with_points(as_float(data))
    if censored is None:
        return ranks
    both_sides = events is None and (
        is_traced(censored) or is_censored_on_both_sides(np.asarray(censored, float))
    )
    if (flags := as_float(censored)).shape != (ranks.rows, ranks.dim):
        raise InputError(f"censored must have the data's shape, not {flags.shape}.")
    return ranks.with_censoring(flags, both_sides)


def in_order_of_columns(flags: Any, data: Any) -> Any:
    """A frame of flags that has the data's own column names is matched by them."""
    names, labels = (list(getattr(frame, "columns", ())) for frame in (data, flags))
    is_reordered = names != labels and set(names) == set(labels) and len(set(names)) == len(labels)
    return flags[names] if is_reordered else flags


def for_columns(estimator: Estimator, dim: int) -> Estimator:
    """The estimator for data of this many columns."""
    if estimator.dim not in (2, dim):
        raise InputError(f"{estimator!r} is for {estimator.dim} columns, but the data have {dim}.")
    return estimator if estimator.dim == dim else with_options(estimator, dim=dim)


def recipe_of(estimator: Estimator, coefficients: int = 0) -> Recipe:
    """coefficients: how many the covariates have, if there are any."""
    weight, solver = estimator.cvm_weight, estimator.solver
    of_weight = revision_of(weight, (3,)) if callable(weight) else ""
    of_solver = (
        "" if isinstance(solver, str) else revision_of(partial(optimiser_step, solver), (3,))
    )
    recipe = _recipe(estimator, family_of(estimator), of_weight, of_solver)
    if not coefficients:
        return recipe
    if reason := why_not_varying(recipe):
        raise InputError(
            f"{estimator.model_name} by {estimator.method} takes no covariates: {reason}"
        )
    return replace(recipe, search=replace(recipe.search, coefficients=coefficients))


def optimiser_step(solver: Any, z: Array) -> Any:
    """One step of an optax optimiser, which shows what it computes."""
    import optax

    extra = {"value": z.sum(), "grad": z, "value_fn": jax.numpy.sum}
    return optax.with_extra_args_support(solver).update(z, solver.init(z), z, **extra)


@lru_cache(maxsize=1024)
def _recipe(estimator: Estimator, family: Family, of_weight: str, of_solver: str) -> Recipe:
    """The last two are the revisions of the user's weight function and optimiser."""
    method = estimator.method
    ranges = tuple(family.searched.values())
    if estimator.bounds is not None:
        ranges = tuple(r.narrowed(*ends) for r, ends in zip(ranges, estimator.bounds, strict=True))
    weight = estimator.cvm_weight
    criterion = Criterion(
        method=method,
        moments=max(len(ranges), 1) if method == "moments" else 1,
        divisor=estimator.divisor,
        measure=estimator.measure,
        smoothing=estimator.smoothing,
        degree=(estimator.degree or family.hints.kendall_degree) if estimator.smoothing else 0,
        weight=CVM_WEIGHTS[weight] if isinstance(weight, str) else weight,
        weight_revision=of_weight,
        pair_groups=family.pair_groups if method == "itau" else (0,),
        then_likelihood=method == "itau" and len(ranges) > max(family.pair_groups) + 1,
    )
    search = Search(
        Formulas(family), ranges, estimator.degree, estimator.solver, estimator.steps, of_solver
    )
    return Recipe(estimator.rotation, criterion, search)


def as_estimator(family: Any, method: str | None, options: dict[str, Any]) -> Estimator:
    """The estimator that a host function's arguments describe."""
    if not isinstance(family, Estimator):
        for name in options:
            check_choice("option", name, Estimator.__init__.__kwdefaults__ or {})
        return Estimator(family, method, **options)
    if method is not None or options:
        raise InputError("An Estimator already has its method and options; give no others.")
    return family


def by_cells(estimator: Estimator) -> Estimator:
    """The same model, by the likelihood that allows for ties and censoring in its dimension."""
    if estimator.method == "pairwise":
        return estimator
    return with_options(estimator, "interval" if estimator.dim == 2 else "pairwise")


def leaves_method_open(family: Any, method: str | None, options: dict[str, Any]) -> bool:
    """Whether a host function's arguments let the data choose the method."""
    return (
        method is None
        and not isinstance(family, Estimator)
        and not any(
            options.get(name, default) != default for name, (_, default) in _OPTIONS.items()
        )
    )


@partial(jax.jit, static_argnums=0)
@core_settings()
def _estimate(recipe: Recipe, ranks: Ranks, start: Array | None) -> Estimate:
    (attempt,) = choose_route(Work(Source.CALLER, 1, ranks.rows, ranks.dim, recipe=recipe)).attempts
    solver = partial(differentiable, attempt.solver)
    solution = solve(solver, recipe.search, recipe.objective(ranks), ranks.usable, start)
    params = solution.params
    if ranks.covariates is not None:
        params = Link.of(recipe.family).params(params, ranks.covariates.T)
    return Estimate(recipe.copula(params), *map(jax.numpy.asarray, solution))


def _read_tree(family: type[Parametric], tree: Any, dim: int) -> tuple[Any, int]:
    """The tree, which is None if it has a single nest, and the number of columns."""
    if tree is None:
        return None, dim
    check_nestable(family)
    if isinstance(tree, str):
        check_choice("tree", tree, ("auto",))
        return tree, dim
    (shape := Tree.of(tree)).check_whole()
    if dim not in (2, shape.dim):
        raise InputError(f"The tree {shape} has {shape.dim} columns, not {dim}.")
    return shape.children if len(shape.nests) > 1 else None, shape.dim


def _read_bounds(family: type[Parametric], bounds: Any) -> tuple[tuple[float, float], ...] | None:
    if bounds is None:
        return None
    if not family.parameters:
        raise InputError(f"bounds do not apply to {family.__name__} copulas.")
    try:
        nested = any(hasattr(pair, "__len__") for pair in bounds)
        pairs = tuple(
            (-math.inf if low is None else float(low), math.inf if high is None else float(high))
            for low, high in (
                pair if pair is not None else (None, None)
                for pair in (bounds if nested else [bounds])
            )
        )
    except (TypeError, ValueError):
        pairs = ()
    if len(pairs) != len(family.parameters):
        raise InputError(
            f"bounds needs one (low, high) pair for each of {', '.join(family.parameters)}, "
            f"but got {bounds!r}."
        )
    _check_overlap(family, family.parameters, pairs)
    return pairs


def _check_overlap(family: type, ranges: dict[str, Range], pairs: Sequence[Any]) -> None:
    for (name, allowed), (low, high) in zip(ranges.items(), pairs, strict=True):
        if not (low < high and max(low, allowed.low) < min(high, allowed.high)):
            raise InputError(
                f"bounds ({low:g}, {high:g}) leave nothing of the range {allowed} "
                f"that {family.__name__} allows for {name}."
            )
