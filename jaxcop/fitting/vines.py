"""A vine's edges, chosen for one data set."""

from dataclasses import replace
from functools import partial

import jax

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.engine.tiled import TiledFormulas
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import CHOOSING_OPTIONS, Estimator, pair_candidates
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.vines.choice import Choice
from jaxcop.estimation.vines.objective import Stepwise
from jaxcop.numerics.precision import float64_scope


def with_chosen_edges(data: Data, estimator: Estimator, run: Run) -> Estimator:
    if len(data) > 1:
        raise InputError(
            "A vine's edges are chosen for one data set. For a batch, choose them on one, and give "
            "that fit's copula as the family."
        )
    is_by_cells = METHODS[estimator.method].is_by_cells
    with float64_scope():
        ranks = in_numpy(data.member(0), estimator.rotation)
        rows = jax.tree.map(lambda x: x[0], Stepwise.of(ranks, is_by_cells))
        settings = pair_candidates(estimator), estimator.criterion, estimator.truncate
        structure = Choice(*settings, partial(tiled, run=run), rows, data.names).structure()
    options = {k: x for k, x in estimator.options.items() if k not in CHOOSING_OPTIONS}
    return Estimator(Family(estimator.family, data.dim, structure), estimator.method, **options)


def in_numpy(one: Data, rotation: int) -> Ranks:
    """The ranks of a single data set, however long."""
    plain, run = replace(one, covariates=None, design=None), Run()
    route = run.route_for(plain)._replace(
        in_numpy=True, padded=False, is_roomy=False, sorts_in_numpy=False
    )
    return over_data(plain, lambda block, _: block.ranks(rotation), run, route)


def tiled(family: Family, run: Run) -> Formulas:
    return TiledFormulas(family, run.one_device)
