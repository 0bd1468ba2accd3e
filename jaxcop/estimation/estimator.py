"""`Estimator`: a family and a method, as a pure JAX function of one data set."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcop import Nested
from jaxcop.copulas.copula import Copula, is_written_for_many
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.copulas.families.patterned import Pattern, Patterned
from jaxcop.copulas.family import Family, Fixed
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.multivariate.nested import Nests, check_nestable
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import check_rotation
from jaxcop.empirical.kendall import DIVISORS, rank_rows
from jaxcop.empirical.ranks import Ranks, is_censored_on_both_sides
from jaxcop.errors import InputError, JaxcopWarning, check_choice, check_count
from jaxcop.estimation.box import Box
from jaxcop.estimation.covariates.columns import with_covariates
from jaxcop.estimation.covariates.model import varying_axes
from jaxcop.estimation.criteria import CVM_WEIGHTS, WeightFunction
from jaxcop.estimation.implicit import differentiable
from jaxcop.estimation.methods import METHODS, Criterion, method_for_cells
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import FLOAT32_DEGREE, Source, Work, choose_route
from jaxcop.estimation.search import Search, solve
from jaxcop.estimation.status import Status
from jaxcop.estimation.vines.choice import CRITERIA
from jaxcop.limits import MAX_DEGREE, MAX_DIM, MAX_SMOOTHING
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import as_float, core_settings, float64_scope, is_float64, is_traced
from jaxcop.numerics.revisions import revision_of

FamilyLike = str | type[Copula] | Copula
# Adam needs about this many to reach five digits.
_DEFAULT_STEPS = 3000
# For a Bezier copula among others: enough for both tails and the middle, and few enough for AIC.
CANDIDATE_DEGREE = 5
_USUAL_PAIRS = "student", "gaussian", "clayton", "gumbel", "frank"
CHOOSING_OPTIONS = "families", "criterion", "truncate"
# The options that only some methods take, and their defaults.
_OPTIONS = {"smoothing": None, "divisor": "n-1", "measure": "empirical", "cvm_weight": None}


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

    family: This is a name such as "gumbel-180", a class, or a copula. A copula stands for all those
        of its shape and rotation, and its parameters are one of the starts.
    method: This is "mpl", "interval", "pairwise", "stepwise", "itau", "irho", "moments", "cvm",
        "cvm-bernstein" or "cvm-copula". The default is "cvm" for control points, "stepwise" for a
        vine, and otherwise "mpl".
    degree: This is the degree of a Bezier copula. The default is 10.
    smoothing: This is the degree of the smoother of K_n, for "cvm-bernstein". The default is 30.
    divisor: The counts of smaller rows are divided by "n-1" or by "n".
    measure: For "cvm", the distance is weighted by dK_n ("empirical"), or evenly over j/(n - 1)
        ("grid").
    cvm_weight: This weights a CvM distance. It is "lower", "upper" or a JAX function of t.
    bounds: A pair (low, high), or one such pair for each parameter, narrows the search.
    solver: This is "newton", "optax" or an optax optimiser.
    steps: An optax optimiser takes this many steps.
    rotation: The family is rotated by 0, 90, 180 or 270 degrees.
    margins: With "uniform", the data are already on (0, 1), and are not ranked.
    dim: This is the number of columns. Left at 2, it is taken from the data.
    tree: This gives nests of columns, such as [0, [1, 2]]. For `fit` and `gof`, "auto" finds them.
    errors: With "robust", standard errors hold even if the family is not the truth. With "model"
        they take the family as right, as R's copula package does.
    fixed: These parameters are held at given values, as in {"df": 4}.
    varying: The parameters of these names follow the covariates. By default all do, apart from
        Student's df.
    serial: If true, the rows are a stationary series in their own order. The estimate is the same,
        but its errors and its tests allow for that.
    structure: A Gaussian or Student copula's matrix is "exchangeable", "ar1" or "toeplitz".
    factors: That matrix comes from so many common factors.
    families: For "vine", each pair's family is chosen among these, their rotations and
        independence. By default they are Gaussian, Student, Clayton, Gumbel and Frank.
    criterion: That choice is by "aic", "bic" or "mbicv".
    truncate: A vine has at most so many trees. With "auto" it ends when the modified BIC stops
        falling.
    """

    family: type[Copula]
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
    fixed: Fixed | None
    varying: tuple[str, ...] | None
    serial: bool
    structure: str | None
    factors: int | None
    families: tuple[Any, ...] | None
    criterion: str
    truncate: int | str | None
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
        fixed: Mapping[str, float] | None = None,
        varying: Sequence[str] | None = None,
        serial: bool = False,
        structure: str | None = None,
        factors: int | None = None,
        families: Sequence[Any] | None = None,
        criterion: str = "aic",
        truncate: int | str | None = None,
    ) -> None:
        start, named_rotation, shape = None, 0, None
        if isinstance(family, Copula):
            example, start, (family, named_rotation) = family, _start_of(family), Family.of(family)
            if (
                tree is not None
                or dim not in (2, family.dim)
                or degree not in (None, getattr(example, "degree", None))
            ):
                raise InputError(
                    f"{example!r} already has its tree, dim and degree; give no others."
                )
        if isinstance(family, Family):
            cls, shape, dim = family.cls, family.shape, max(dim, family.dim)
        else:
            cls, named_rotation = find_family(family)
        # A tree and a degree are options of their own. Any other shape stays with the family.
        if isinstance(shape, Nests):
            cls, tree, shape = shape.family, shape.tree.children, None
        elif isinstance(shape, Pattern):
            cls, structure, factors, shape = *shape, None
        elif issubclass(cls, Bezier):
            degree, shape = shape or 10 if degree is None else degree, None
        check_rotation(rotation)
        tree, dim = _read_tree(cls, tree, max(check_count("dim", dim, 2, MAX_DIM), cls.dim))
        if shape is not None and shape == Family(cls, dim).shape:
            shape = None
        usual = "stepwise" if hasattr(cls, "edges") else "mpl" if degree is None else "cvm"
        method = usual if method is None else method
        self.__dict__.update(
            family=cls,
            method=method,
            degree=degree,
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
            fixed=_read_fixed(fixed),
            varying=None
            if varying is None
            else (varying,)
            if isinstance(varying, str)
            else tuple(varying),
            serial=bool(serial),
            structure=structure,
            factors=factors,
            families=(families,) if isinstance(families, str) else families and tuple(families),
            criterion=criterion,
            truncate=truncate,
            _start=start,
            _shape=shape,
        )
        self._check_options()
        if not awaits_columns(self):
            _check_suits_family(self, family_of(self))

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
        """Fit one data set.

        data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
        weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
        censored: Flags of the data's shape mark each value as censored on the right (True or 1), on
            the left (-1), or observed (0). They need "interval" or "pairwise".
        events: A status of the data's shape may be given instead. It is 1 where the event was seen,
            and 0 where the value is censored.
        covariates: These are numbers of shape (n, k). The result's `copula` then has a member for
            each row. If they are traced and span a constant, there is still an intercept, which is
            zero.
        """
        if (self.degree or 0) > FLOAT32_DEGREE and not is_float64():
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
        check_has_covariates(self, count)
        return _estimate(recipe_of(for_columns(self, ranks.dim), count), ranks, start_of(self))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        name = self.family.__name__ if self._shape is None else family_of(self).label()
        return f"Estimator({name!r}, {self.method!r}{options})"

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that differ from their defaults."""
        defaults = Estimator.__init__.__kwdefaults__ or {}
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        chosen["fixed"] = self.fixed and dict(self.fixed)
        return {name: chosen[name] for name in defaults if chosen[name] != defaults[name]}

    @property
    def model_name(self) -> str:
        family, suffix = family_of(self), f"-{self.rotation}" * bool(self.rotation)
        if self.tree == "auto":
            return f"Nested{family.name}{suffix}"
        # A frailty's usual number of atoms is jaxcop's own affair.
        is_usual_curve = family.traits.is_curve and self.degree is self._shape is None
        return family.name + suffix if is_usual_curve else family.label(self.rotation)

    @property
    def parameter_names(self) -> list[str]:
        return list(family_of(self).parameters)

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
        for option, default in _OPTIONS.items():
            methods = [name for name, method in METHODS.items() if option in method.options]
            if getattr(self, option) != default and self.method not in methods:
                raise InputError(
                    f"{option} applies only to {' and '.join(methods)}, not to {self.method}."
                )
        if self.structure is not None or self.factors is not None:
            Pattern(self.family, self.structure, self.factors).check()
        self._check_choosing_options()
        if self.smoothing is not None:
            check_count("smoothing", self.smoothing, 1, MAX_SMOOTHING)
        if issubclass(self.family, Bezier):
            check_count("degree", self.degree, 1, MAX_DEGREE)
        elif self.degree is not None:
            raise InputError(
                "degree applies only to Bezier copulas. The degree of K_n's smoother is smoothing."
            )

    def _check_choosing_options(self) -> None:
        if not awaits_edges(self):
            defaults = Estimator.__init__.__kwdefaults__ or {}
            for name in (x for x in CHOOSING_OPTIONS if getattr(self, x) != defaults[x]):
                raise InputError(
                    f"{name} applies only to the family 'vine', whose edges are to be chosen."
                )
            return
        check_choice("criterion", self.criterion, CRITERIA)
        if self.truncate not in (None, "auto"):
            check_count("truncate, if it is not 'auto',", self.truncate, 1, MAX_DIM)
        pair_candidates(self)


def awaits_edges(estimator: Estimator) -> bool:
    return hasattr(estimator.family, "edges") and _shape_of(estimator) is None


def pair_candidates(estimator: Estimator) -> list[tuple[Family, int | None]]:
    """The families for a vine's edges, but independence; each with any rotation that it names."""
    found = []
    for entry in _USUAL_PAIRS if estimator.families is None else estimator.families:
        is_curve = not isinstance(entry, Copula) and issubclass(find_family(entry)[0], Bezier)
        one = Estimator(entry, "mpl", degree=CANDIDATE_DEGREE if is_curve else None)
        if one.dim > 2 or hasattr(one.family, "edges"):
            raise InputError(f"families holds those of pairs, and {one.model_name} is none.")
        found += [(family_of(one), one.rotation or None)] * bool(one.parameter_names)
    return list(dict.fromkeys(found))


def awaits_columns(estimator: Estimator) -> bool:
    """Whether it may make sense only once the data have shown their columns."""
    if estimator.dim > 2 and estimator.tree != "auto":
        return False
    names = [*dict(estimator.fixed or ()), *(estimator.varying or ())]
    if estimator.structure or estimator.factors:
        return bool(names)
    is_numbered = any(re.fullmatch(r".*(correlation_\d+|theta)_\d+", str(name)) for name in names)
    return is_numbered or is_written_for_many(estimator.family)


def _check_suits_family(estimator: Estimator, family: Family) -> None:
    where = f" in {family.dim} dimensions" * (family.dim > 2)
    if (
        where
        and family.hints.edges is None
        and any(family.holding().hints.are_ordinary_limits(len(family.holding().searched)))
    ):
        raise InputError(f"Control points are fitted to two columns only, not{where}.")
    if where and estimator.rotation in (90, 270):
        raise InputError(f"The only rotation{where} is 180, not {estimator.rotation}.")
    family.check_formulas()
    _check_fixed(family, estimator.fixed or ())
    if estimator.varying is not None:
        varying_axes(family, estimator.varying)
    if reason := METHODS[estimator.method].why_not(family):
        others = ", ".join(name for name, method in METHODS.items() if not method.why_not(family))
        raise InputError(
            f"{estimator.method} cannot fit {estimator.model_name}{where}: {reason}. Use {others}."
        )
    if (
        family.hints.edges is not None
        or (not family.traits.has_kendall_function and any(family.pair_groups))
    ) and (estimator.bounds or estimator.solver != "newton"):
        raise InputError(f"bounds and solver do not apply to {estimator.model_name}{where}.")
    if where and estimator.bounds is not None:
        _check_overlap(estimator.family, family.parameters, estimator.bounds)


def _check_fixed(family: Family, fixed: Fixed) -> None:
    for name, value in fixed:
        check_choice(f"parameter of {family.name}", name, family.parameters)
        if not (allowed := family.parameters[name]).contains(np.array(value)):
            raise InputError(f"{family.name} needs {name} in {allowed}, but fixed gives {value:g}.")
    if not fixed:
        return
    with float64_scope():
        box = Box.of(family)
        middle = np.array(
            [r.narrowed(0, np.inf).grid(1)[0] if r.high > 0 else r.grid(1)[0] for r in box.ranges]
        )
        params = np.asarray(box.params_at(middle))
        if not np.allclose(params, family.hints.with_held(params)):
            raise InputError(f"No {family.name} copula has {dict(fixed)}.")
        # Whether some correlations leave a valid matrix depends on all the others.
        if not any("correlation_" in name for name in box.family.searched) and not family.wider:
            family.check(params)


def check_has_edges(estimator: Estimator) -> None:
    if awaits_edges(estimator):
        raise InputError(
            "Choosing a vine's edges cannot be traced. Give a Vine, whose edges then stay; or use "
            "jaxcop.fit, in a study through jaxcop.on_host."
        )


def check_has_covariates(estimator: Estimator, count: int) -> None:
    if estimator.varying is not None and not count:
        raise InputError(
            "varying names the parameters that follow covariates. Give covariates too."
        )


def family_of(estimator: Estimator) -> Family:
    if isinstance(estimator.tree, tuple):
        family = Family(Nested, estimator.dim, Nests(estimator.family, Tree(estimator.tree)))
    elif (estimator.structure or estimator.factors) and estimator.dim > 2:
        family = Family(
            Patterned,
            estimator.dim,
            Pattern(estimator.family, estimator.structure, estimator.factors),
        )
    else:
        family = Family(estimator.family, estimator.dim, estimator.degree or _shape_of(estimator))
    if not estimator.fixed:
        return family
    return family.holding(tuple(item for item in estimator.fixed if item[0] in family.parameters))


def with_options(estimator: Estimator, method: str | None = None, **changes: Any) -> Estimator:
    """With another method, the options that belong to the old one are dropped."""
    kept = {k: v for k, v in estimator.options.items() if method is None or k not in _OPTIONS}
    family = estimator.family if _shape_of(estimator) is None else family_of(estimator)
    changed = Estimator(family, method or estimator.method, **(kept | changes))
    start = start_of(estimator)
    if start is not None and changed.parameter_names == estimator.parameter_names:
        object.__setattr__(changed, "_start", tuple(start.tolist()))
    return changed


def _shape_of(estimator: Estimator) -> Any:
    return estimator._shape


def start_of(estimator: Estimator) -> Floats | None:
    return None if (start := estimator._start) is None else np.array(start)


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
    if censored is not None and not METHODS[estimator.method].is_by_cells:
        raise InputError(
            f"{estimator.method} cannot allow for censoring. Use method='interval', or 'pairwise' "
            "beyond two columns."
        )
    if estimator.tree == "auto":
        raise InputError("Finding a tree cannot be traced. Give one, or use jaxcop.fit.")
    check_has_edges(estimator)
    ranks = rank_rows(data, weights, has_gaps=METHODS[estimator.method].is_by_pairs)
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
    return _recipe(estimator, family_of(estimator), coefficients, of_weight, of_solver)


def optimiser_step(solver: Any, z: Array) -> Any:
    """One step of an optax optimiser, which shows what it computes."""
    import optax

    extra = {"value": z.sum(), "grad": z, "value_fn": jax.numpy.sum}
    return optax.with_extra_args_support(solver).update(z, solver.init(z), z, **extra)


@lru_cache(maxsize=1024)
def _recipe(
    estimator: Estimator, family: Family, coefficients: int, of_weight: str, of_solver: str
) -> Recipe:
    """The last two are the revisions of the user's weight function and optimiser."""
    if awaits_columns(estimator):
        _check_suits_family(estimator, family)
    method, weight = estimator.method, estimator.cvm_weight
    ranges, free = tuple(family.searched.values()), len(family.free_axes)
    if estimator.bounds is not None:
        ranges = tuple(r.narrowed(*ends) for r, ends in zip(ranges, estimator.bounds, strict=True))
    if coefficients:
        family = family.holding(family.fixed, varying_axes(family, estimator.varying))
        _check_takes_covariates(estimator, family, ranges)
    criterion = Criterion(
        method=method,
        moments=max(free, 1) if method == "moments" else 1,
        divisor=estimator.divisor,
        measure=estimator.measure,
        smoothing=estimator.smoothing,
        degree=(estimator.degree or family.hints.kendall_degree) if estimator.smoothing else 0,
        weight=CVM_WEIGHTS[weight] if isinstance(weight, str) else weight,
        weight_revision=of_weight,
        pair_groups=family.pair_groups if method == "itau" else (0,),
        then_likelihood=method == "itau" and free > max(family.pair_groups) + 1,
    )
    search = Search(
        Formulas(family), ranges, estimator.solver, estimator.steps, of_solver, coefficients
    )
    return Recipe(estimator.rotation, criterion, search)


def _check_takes_covariates(
    estimator: Estimator, family: Family, ranges: tuple[Range, ...]
) -> None:
    whole = list(family.searched.values())
    if not family.varying:
        reason = "it has no free parameter that could follow them."
    elif not METHODS[estimator.method].takes_covariates:
        reason = "they need a likelihood of the whole model. Leave the method out."
    elif estimator.solver != "newton" or any(ranges[k] != whole[k] for k in family.varying):
        reason = "bounds and solver do not apply to coefficients. Leave them out."
    else:
        return
    raise InputError(f"{estimator.model_name} by {estimator.method} takes no covariates: {reason}")


def as_estimator(family: Any, method: str | None, options: dict[str, Any]) -> Estimator:
    """The estimator that a host function's arguments describe."""
    if not isinstance(family, Estimator):
        for name in options:
            check_choice("option", name, Estimator.__init__.__kwdefaults__ or {})
        return Estimator(family, method, **options)
    if method is not None or options:
        raise InputError("An Estimator already has its method and options; give no others.")
    return family


def apart_from_serial(estimator: Estimator, serial: bool = False) -> tuple[Estimator, bool]:
    """Once there are data, it is they that are serial or not."""
    return (
        (with_options(estimator, serial=False), True) if estimator.serial else (estimator, serial)
    )


def by_cells(estimator: Estimator) -> Estimator:
    """The same model, by the likelihood that allows for ties and censoring in its dimension."""
    if METHODS[estimator.method].is_by_cells:
        return estimator
    return with_options(estimator, method_for_cells(estimator.dim, family_of(estimator)))


def leaves_method_open(family: Any, method: str | None, options: dict[str, Any]) -> bool:
    """Whether a host function's arguments let the data choose the method."""
    return (
        method is None
        and not isinstance(family, Estimator)
        and not any(options.get(name, default) != default for name, default in _OPTIONS.items())
    )


@partial(jax.jit, static_argnums=0)
@core_settings()
def _estimate(recipe: Recipe, ranks: Ranks, start: Array | None) -> Estimate:
    (attempt,) = choose_route(Work(Source.CALLER, 1, ranks.rows, ranks.dim, recipe=recipe)).attempts
    solver = partial(differentiable, attempt.solver)
    solution = solve(solver, recipe.search, recipe.objective(ranks), ranks.usable, start)
    params = solution.params
    if ranks.covariates is not None:
        params = recipe.regression.params_of_rows(params, ranks.covariates.T)
    return Estimate(recipe.copula(params), *map(jax.numpy.asarray, solution))


def _read_tree(family: type[Copula], tree: Any, dim: int) -> tuple[Any, int]:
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


def _read_fixed(fixed: Any) -> Fixed | None:
    try:
        return (
            tuple(sorted((str(name), float(value)) for name, value in dict(fixed or {}).items()))
            or None
        )
    except (TypeError, ValueError):
        raise InputError(
            f"fixed gives a number for each of some parameters, as in {{'df': 4}}; not {fixed!r}."
        ) from None


def _read_bounds(family: type[Copula], bounds: Any) -> tuple[tuple[float, float], ...] | None:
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
