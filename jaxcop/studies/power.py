"""A `GofTest` in a study. Tests of one null share its fits and its replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxcop.errors import InputError
from jaxcop.estimation.estimator import apart_from_serial, family_of, recipe_of
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.routes import choose_route
from jaxcop.estimation.status import Status
from jaxcop.hypotheses.battery import Battery, measure_of
from jaxcop.hypotheses.bootstrap import run_tests
from jaxcop.hypotheses.null_table import NullTable, check_shareable, refuse_sharing
from jaxcop.hypotheses.settings import GofTest, retargeted
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, OwnStatistic, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.revisions import lowered_text
from jaxcop.resampling.parametric import Worlds
from jaxcop.runtime.keys import stream
from jaxcop.studies.entry import Entry, Outcome
from jaxcop.studies.estimates import for_truth, identity_of_estimator
from jaxcop.studies.samples import Samples, design_for
from jaxcop.studies.truths import Truth

QUANTITIES = "rejection", "pvalue"


@dataclass(frozen=True, eq=False)
class Null:
    """The tests of one cell that differ only in their statistics and levels."""

    tests: tuple[GofTest, ...]
    battery: Battery  # with a measure for each test, though some may be equal

    def pvalues(self, samples: Samples) -> tuple[Floats, Numbers, Floats | None]:
        """Of shape (lanes, tests); each lane's status; and those by groups of a shared table."""
        test, (first, lane_of) = self.tests[0], samples.distinct
        estimator = test.estimator
        if not self._is_plain(samples):
            if test.bootstrap == "shared":
                refuse_sharing("tied, censored, weighted or incomplete, or have covariates")
            fitted = samples.fitted(estimator)
            tests = [retargeted(one, apart_from_serial(estimator)[0]) for one in self.tests]
            found = np.column_stack([one.pvalues for one in run_tests(fitted, tests)])
            return found[lane_of], fitted.status[lane_of], None
        fits, _, status = samples.solution(estimator)
        values = self._distinct.values(samples.block_for(estimator), recipe_of(estimator), fits)
        params, observed = np.asarray(fits)[first], np.asarray(values)[first]
        columns = [self._distinct.measures.index(measure) for measure in self.battery.measures]
        if test.bootstrap == "full":
            pvalues = p_values(observed, self._replicates(samples, params))
            return np.asarray(pvalues)[lane_of][:, columns], status, None
        observed[np.asarray(status)[first] > Status.AT_BOUND] = np.nan
        table = NullTable(self._distinct, samples.n, test.replicates, samples.run, samples.store)
        found, by_group, _ = table.pvalues(params, observed)
        return found[lane_of][:, columns], status, by_group[lane_of][:, columns]

    @cached_property
    def _distinct(self) -> Battery:
        return Battery(self.battery.estimator, tuple(dict.fromkeys(self.battery.measures)))

    def _is_plain(self, samples: Samples) -> bool:
        """Whether replicates need copy nothing of a sample but its size."""
        estimator, truth = self.battery.estimator, samples.truth
        is_by_cells = METHODS[estimator.method].is_by_pairs or family_of(estimator).traits.is_costly
        is_uniform = estimator.margins == "uniform" and self.tests[0].bootstrap == "full"
        if samples.observation or estimator.serial or is_by_cells or is_uniform:
            return False
        if truth.sampler is None and not truth.margins:
            return True
        _, flags, weights, _ = samples.drawn
        has_more = flags is not None or weights is not None or design_for(truth, estimator)
        return not (has_more or samples.has_gaps) and samples.block_for(estimator).is_untied()

    def _replicates(self, samples: Samples, params: Floats) -> Floats:
        """Of shape (distinct lanes, replicates, measures)."""
        replicates, indices = (
            self._distinct.replicates(self.tests[0].replicates),
            samples.indices[samples.distinct[0]],
        )
        streams = np.array([stream(int(k), "null", samples.key.tobytes()) for k in indices])
        worlds = Worlds(family_of(self.battery.estimator), params, samples.n, streams)
        items = range(len(indices) * replicates.count)
        route = choose_route(
            samples.route.work._replace(samples=len(items), recipe=replicates.recipe)
        )
        lanes = samples.run.lanes(route)
        null = lanes.collect(items, worlds.block(route, lanes, replicates))
        return np.reshape(null, (len(indices), replicates.count, -1))


@dataclass(frozen=True)
class PowerEntry(Entry):
    null: Null
    place: int  # among its null's tests
    is_slow = True

    @staticmethod
    def all_of(tests: Sequence[tuple[str, GofTest]], truth: Truth, n: int) -> list["PowerEntry"]:
        """From labels and tests."""
        labels, given = (
            [label for label, _ in tests],
            [_for_truth(test, truth) for _, test in tests],
        )
        keys = [(test.estimator, test.replicates, test.bootstrap) for test in given]
        nulls = {}
        for key in dict.fromkeys(keys):
            alike = tuple(test for test, own in zip(given, keys, strict=True) if own == key)
            nulls[key] = Null(alike, Battery(key[0], tuple(measure_of(test, n) for test in alike)))
        return [
            PowerEntry(
                label,
                QUANTITIES,
                truth.values_of(QUANTITIES, None),
                nulls[key],
                keys[:k].count(key),
            )
            for k, (label, key) in enumerate(zip(labels, keys, strict=True))
        ]

    @property
    def test(self) -> GofTest:
        return self.null.tests[self.place]

    def run(self, samples: Samples) -> Outcome:
        pvalues, status, by_group = samples.shared(self.null, partial(self.null.pvalues, samples))

        def quantities(of_tests: Floats) -> Floats:
            return np.stack([of_tests[:, self.place] < self.test.level, of_tests[:, self.place]], 1)

        return Outcome(
            quantities(pvalues), status, by_group=None if by_group is None else quantities(by_group)
        )

    def identity(self, n: int, dim: int) -> str:
        test, statistic = self.test, self.null.battery.measures[self.place].statistic
        if isinstance(statistic, OwnStatistic):
            family = family_of(test.estimator)
            statistic = lowered_text(
                partial(statistic, family), np.zeros((dim, n)), np.zeros(len(family.parameters))
            )
        settings = f" {statistic} {test.grid} {test.replicates} {test.level}"
        return identity_of_estimator(
            test.estimator, settings + " shared" * (test.bootstrap == "shared")
        )


def _for_truth(test: GofTest, truth: Truth) -> GofTest:
    estimator = for_truth(test.estimator, truth)
    if not test.replicates:
        raise InputError("A test in a study needs replicates, since it is its p-value that counts.")
    if test.bootstrap == "shared":
        check_shareable(estimator)
    return retargeted(test, estimator, BY_ROSENBLATT if design_for(truth, estimator) else None)
