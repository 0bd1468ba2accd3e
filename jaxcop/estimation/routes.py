"""How a piece of work runs. `choose_route` alone decides that; all other code follows its `Route`.

A compiled program is the fastest way through a large batch, but compiling one takes about a
second for each stage, family and length. Small work is done sooner in NumPy, with only the
family's formulas compiled. Both ways run the same code, and agree to rounding.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from jaxcop.copulas.family import Family
from jaxcop.estimation.covariates import regression
from jaxcop.estimation.criteria import CVM_WEIGHTS
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.search import Solver
from jaxcop.estimation.solvers import control_points, correlations, pairs, parametric, quasi_newton
from jaxcop.estimation.solvers.general import general_solver
from jaxcop.estimation.vines import solvers as vines
from jaxcop.numerics.sorting.ordering import PAIRWISE_ROWS
from jaxcop.runtime.programs.compiler import Workload

# The most that NumPy takes on, in one sample and in all of a bootstrap's pairs of columns. Beyond
# that, a program saves more time than compiling it takes.
NUMPY_ROWS, _NUMPY_BOOTSTRAP_ROWS = 32_768, 5_000_000
_NUMPY_BOOTSTRAP_SETS, _NUMPY_REPLICATES = 100, 500
# The most rows times pairs of parameters, whose differences NumPy holds at once for the errors.
_NUMPY_DIFFERENCES = 500_000
# Above this degree, differences of a Bezier copula's likelihood are too many and too rough.
_NUMPY_DEGREE = 10
# A batch that may have ties takes longer to rank by pairs, so NumPy's sort overtakes that sooner.
_PAIRWISE_ROWS_WITH_TIES = 100
# Beyond this many rows, padding costs about as much time as it saves in compiling.
_LONGEST_PADDED = 4_000_000
# One data set is padded to the next of these, unless it is to be fitted by many pairs of columns.
ROOMY_LENGTHS, _FEW_COLUMNS = (2048, 8192, NUMPY_ROWS), 12
# With more rows, an estimate's error is too small beside what float32 can resolve.
_MOST_ROWS_IN_FLOAT32 = 8192
# Above this degree, the control points' normal equations lose all of float32's digits.
FLOAT32_DEGREE = 10


class Source(Enum):
    """Where the samples come from."""

    CALLER = auto()  # one sample inside the caller's own JAX program
    FIT = auto()  # the data that `fit` was given
    DATA = auto()  # the data of any other verb, which goes on to do more with them
    REPLICATES = auto()  # a bootstrap's
    STUDY = auto()


class Work(NamedTuple):
    """All that the choice depends on."""

    source: Source
    samples: int = 1
    rows: int = 0
    columns: int = 2
    is_plain: bool = (
        True  # no covariates, no sample shorter than the others, and no replicate with weights
    )
    on_cpu: bool = False  # whether the run's own devices are CPUs
    may_use_cpu: bool = False  # whether small work may go to a CPU
    recipe: Recipe | None = None  # what is fitted to each sample, if anything
    family: Family | None = None  # whose formulas are called, other than by a fit
    at_each_row: bool = False  # whether those are called at each row, and not just at K or tau
    sets: int = 1  # the data sets whose replicates the samples are
    may_round: bool = False  # whether the caller has asked for float32


class Attempt(NamedTuple):
    solver: Solver
    workload: Workload  # it sets XLA's options
    needs_untied_grid: bool = False  # it is left out for any other block
    in_float32: bool = False
    takes_lanes: bool = False  # its solver runs on the host, and maps programs of its own


class Route(NamedTuple):
    work: Work
    in_numpy: bool  # otherwise each stage is a compiled program
    padded: bool  # with extra rows, so that many lengths share those programs
    is_roomy: bool  # with so many, and with weights, that most single data sets share them
    sorts_in_numpy: bool  # between two of them, which on a CPU is several times faster
    attempts: tuple[Attempt, ...]  # each takes the samples that the one before it failed on
    in_float32: bool  # whether draws, searches and replicates' statistics are first tried in it


def choose_route(work: Work) -> Route:
    recipe, is_one = work.recipe, work.samples == 1
    is_small = work.may_use_cpu and work.is_plain and work.rows <= NUMPY_ROWS and _suits_numpy(work)
    is_short = work.rows <= PAIRWISE_ROWS and recipe is not None and recipe.compiles_soon
    match work.source:
        # Short samples are often fitted in a loop, which a program does four times as fast.
        case Source.FIT if is_short:
            in_numpy = False
        case Source.FIT | Source.DATA:
            in_numpy = is_small and is_one
        # NumPy would make one call of a formula at each row for every replicate.
        case Source.REPLICATES if not (work.at_each_row or (recipe and recipe.has_rowwise_formula)):
            is_few = work.rows * work.samples * math.comb(work.columns, 2) <= _NUMPY_BOOTSTRAP_ROWS
            # It also draws the replicates of each data set by a call of their own.
            is_few &= work.sets <= _NUMPY_BOOTSTRAP_SETS
            in_numpy = is_small and is_few and (work.columns == 2 or recipe is not None)
        # Programs for a matrix take so long to compile that a few hundred such calls are better.
        case Source.REPLICATES if recipe and recipe.method.is_matching and work.columns > 2:
            is_few = work.samples <= _NUMPY_REPLICATES and work.sets == 1
            in_numpy = is_small and is_few and recipe.search.has_free_matrix
        case _:
            in_numpy = False
    is_compiled_for_cpu = work.on_cpu and not in_numpy
    # A second attempt is decided on the host, which an accelerator must not wait for.
    may_retry = is_compiled_for_cpu and not (is_one and work.rows <= NUMPY_ROWS)
    is_given_batch = work.source in (Source.FIT, Source.DATA) and not is_one
    pairwise_rows = _PAIRWISE_ROWS_WITH_TIES if is_given_batch else PAIRWISE_ROWS
    is_padded = is_one and not in_numpy and work.rows < _LONGEST_PADDED
    # The pairs of many columns take long to run, and padding would multiply that.
    has_many_pairs = work.columns > _FEW_COLUMNS and (recipe is None or recipe.method.is_by_pairs)
    is_roomy = is_padded and work.rows <= NUMPY_ROWS and not (is_short or has_many_pairs)
    in_float32 = work.may_round and not (in_numpy or is_one) and work.rows <= _MOST_ROWS_IN_FLOAT32
    attempts = () if recipe is None else _attempts(recipe, in_numpy, work.on_cpu, may_retry)
    if in_float32 and recipe is not None and _float32_can_settle(recipe, attempts[-1].solver):
        kept = [one for one in attempts if one.needs_untied_grid or one is attempts[-1]]
        attempts = *(one._replace(in_float32=True) for one in kept), *kept

    return Route(
        work,
        in_numpy,
        padded=is_padded,
        is_roomy=is_roomy and work.source in (Source.FIT, Source.DATA),
        sorts_in_numpy=is_compiled_for_cpu and work.rows > pairwise_rows,
        attempts=attempts,
        in_float32=in_float32,
    )


def _attempts(recipe: Recipe, in_numpy: bool, on_cpu: bool, may_retry: bool) -> tuple[Attempt, ...]:
    search, method, hints = recipe.search, recipe.method, recipe.family.hints
    if not search.free_count:
        return (Attempt(parametric.without_search, "formulas"),)
    if search.coefficients:
        is_small = len(recipe.family.free_axes) <= regression.MOST_BY_STENCIL
        solvers = (
            *[regression.by_plain_regression] * (is_small and on_cpu),
            regression.by_regression,
        )
        return tuple(Attempt(solver, "formulas") for solver in solvers)
    if recipe.is_by_its_edges:
        of_vine = vines.by_edges if method.is_by_edges else vines.all_together
        return (Attempt(of_vine, "formulas", takes_lanes=not in_numpy),)
    if search.optimiser != "newton":
        from jaxcop.estimation.solvers import descent, softplus  # optax is slow to import

        return (Attempt(softplus.by_descent if search.degree else descent.by_descent, "algebra"),)
    if search.degree and not recipe.has_rowwise_formula:
        return (Attempt(control_points.by_quadratic_program, "small matrices"),)
    if search.degree and in_numpy:
        return (Attempt(control_points.by_values, "algebra"),)
    if search.degree:
        return (Attempt(control_points.by_gradients, "small matrices"),)
    if recipe.criterion.then_likelihood:
        return (Attempt(correlations.by_scoring, "formulas"),)

    sure = general_solver(search, method.is_by_cells)
    is_on_cells = method.is_by_cells and sure is not quasi_newton.by_quasi_newton
    last = Attempt(sure, "small matrices" if is_on_cells else "formulas")
    if sure is not parametric.by_newton:
        return (last,)
    if method.name == "itau" and hints.inverts_tau:
        return (Attempt(parametric.by_inverting_tau, "formulas"),)
    if may_retry and method.is_by_cells:
        return Attempt(parametric.by_plain_differences, "small matrices"), last
    if may_retry and method.is_likelihood and search.free_count == 1:
        attempts = Attempt(parametric.by_interpolation, "formulas"), last
        if hints.split_density is None or recipe.family.dim > 2:
            return attempts
        return Attempt(parametric.by_lattice, "small matrices", needs_untied_grid=True), *attempts
    return (last,)


def _float32_can_settle(recipe: Recipe, solver: Solver) -> bool:
    """Not if the solver stops on a small gain, or if the optimum lies in a long, flat valley."""
    search = recipe.search
    stops_on_gain = solver is quasi_newton.by_quasi_newton or (
        search.degree and recipe.has_rowwise_formula
    )
    if search.coefficients:
        stops_on_gain = len(recipe.family.free_axes) > regression.MOST_BY_STENCIL
    has_valley = recipe.criterion.moments > 1 or (search.degree or 0) > FLOAT32_DEGREE
    return not (stops_on_gain or has_valley or recipe.family.hints.edges)


def _suits_numpy(work: Work) -> bool:
    """Whether a few calls of small compiled formulas can do it."""
    recipe = work.recipe
    if recipe is not None and recipe.is_by_its_edges:
        return True
    family = recipe.evaluated if recipe else work.family
    if family is not None and not family.traits.suits_tiles:
        return False
    if family and family.dim > 2 and work.rows * len(family.parameters) ** 2 > _NUMPY_DIFFERENCES:
        return False
    if recipe is None:
        return True
    # An optax optimiser, or a weight function of the user's, is JAX code and must be traced.
    search = recipe.search
    is_ours = search.optimiser == "newton" and recipe.criterion.weight in (
        None,
        *CVM_WEIGHTS.values(),
    )
    if search.degree:
        return is_ours and not (recipe.has_rowwise_formula and search.degree > _NUMPY_DEGREE)
    is_by_values = general_solver(search, recipe.method.is_by_cells) in (
        parametric.by_newton,
        pairs.by_pairs,
        correlations.by_scoring,
    )
    has_held_matrix = (
        recipe.family.hints.has_correlations and work.columns > 2 and not search.has_free_matrix
    )
    return (
        is_ours
        and is_by_values
        and not has_held_matrix
        and not (recipe.criterion.then_likelihood and work.columns == 2)
    )
