"""A formula of one variable t as a list of steps on Taylor series, and solving it for t's series.

Coefficient k of each step is linear in coefficient k of its inputs, plus a sum over lower orders.
One loop over the orders therefore serves any length, and compiles in the same time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.precision import tiny


@dataclass(eq=False)
class Step:
    """y_k = sum(slope x_k over the inputs) + scale sum(w_j left_j right_(k-j) over 0 < j < k).

    w_j is j/k if the step integrates, and 1 otherwise.
    """

    index: int
    value: Array
    inputs: Sequence[tuple["Step", Any]] = ()
    left: "Step | None" = None
    right: "Step | None" = None
    scale: Any = 0.0
    integrates: bool = False
    # If it is known: makes the step of log |y|, which keeps more digits than taking it would.
    log: Callable[[], "Step"] | None = field(default=None, repr=False)


class Tape:
    def __init__(self, t: Array, log_t: Array) -> None:
        self.steps = [Step(0, log_t)]
        self.t = self.exp(self.steps[0], t)

    def linear(self, value: Array, *inputs: tuple[Step, Any]) -> Step:
        return self._add(value, inputs)

    def product(self, a: Step, b: Step) -> Step:
        y = self._add(a.value * b.value, [(a, b.value), (b, a.value)], a, b, 1.0)
        y.log = lambda: self.linear(jnp.log(abs(y.value)), (self.log(a), 1), (self.log(b), 1))
        return y

    def quotient(self, a: Step | Array, b: Step) -> Step:
        value = (a.value if isinstance(a, Step) else a) / b.value
        above = [a] if isinstance(a, Step) else []
        inputs = [(b, -value / b.value), *((x, 1 / b.value) for x in above)]
        y = self._add(value, inputs, b, None, -1 / b.value)
        y.right = y
        y.log = lambda: self.linear(
            jnp.log(abs(value)), (self.log(b), -1), *((self.log(x), 1) for x in above)
        )
        return y

    def integral(self, value: Array, x: Step, rate: Callable[[Step], Step], slope: Array) -> Step:
        """The y with y' = rate(y) x'. The rate's value is `slope`."""
        y = self._add(value, [(x, slope)], x, None, 1.0, True)
        y.right = rate(y)
        return y

    def integral_over(self, value: Array, x: Step, divisor: Step) -> Step:
        """The y with y' = x'/divisor."""
        y = self._add(value, [(x, 1 / divisor.value)], None, divisor, -1 / divisor.value, True)
        y.left = y
        return y

    def exp(self, x: Step, value: Array) -> Step:
        y = self.integral(value, x, lambda y: y, value)
        y.log = lambda: x
        return y

    def log(self, x: Step) -> Step:
        return x.log() if x.log else self.integral_over(jnp.log(abs(x.value)), x, x)

    def solve(self, line: Step, first: Array, top: int) -> Array:
        """Coefficients 1 to `top` of the t for which `line` has no terms beyond the first.

        The series' variable is rescaled along the way, so that no coefficient overflows.
        """
        gates, j = self._gates(line), np.arange(top + 1)
        summing = [step for step in self.steps if step.left and step.right]
        left, right = np.array([(s.left.index, s.right.index) for s in summing]).T  # type: ignore[union-attr]
        scales = jnp.stack([step.scale * jnp.ones_like(first) for step in summing])
        integrates = np.array([step.integrates for step in summing])[:, None]
        slopes = [self._forward(low, 1.0, {}, high)[high.index] for low, high in pairwise(gates)]

        def next_order(table: Array, k: Array) -> tuple[Array, None]:
            mirrored = jnp.roll(table[right, ::-1], k + 1, axis=1)
            sums = (table[left] * mirrored * jnp.where(integrates, j / k, 1)).sum(1) * scales
            earlier = {step.index: sums[i] for i, step in enumerate(summing)}
            known = {line.index: jnp.zeros_like(first)}
            for (low, high), slope in reversed(list(zip(pairwise(gates), slopes, strict=True))):
                rest = self._forward(low, 0.0, earlier, high)[high.index]
                known[low.index] = (known[high.index] - rest) / slope
            column = self._column(known, earlier)
            t = table[self.t.index]
            growth = jnp.log2(abs(lax.stop_gradient(column[self.t.index] / t[1])) + tiny())
            shift = jnp.clip(jnp.round(growth / (k - 1)), -30, 30)
            return table.at[:, k].set(column) * jnp.exp2(-shift * jnp.minimum(j, k)), None

        # Order zero is left out of the table, so that the sums run over 0 < j < k by themselves.
        table = jnp.zeros((len(self.steps), top + 1)).at[:, 1].set(self._column({0: first}, {}))
        return lax.scan(next_order, table, jnp.arange(2, top + 1))[0][self.t.index, 1:]

    def _add(self, value: Array, *parts: Any) -> Step:
        self.steps.append(Step(len(self.steps), value, *parts))
        return self.steps[-1]

    def _gates(self, line: Step) -> list[Step]:
        """The steps that every path from the first step to `line` goes through, in order."""
        gates, waiting = [], {line.index}
        while waiting:
            step = self.steps[max(waiting)]
            waiting.remove(step.index)
            if not waiting:
                gates.append(step)
            waiting |= {x.index for x, _ in step.inputs}
        return gates[::-1]

    def _forward(self, low: Step, start: Any, earlier: dict[int, Array], high: Step) -> Any:
        """One order of the steps up to `high`, from its value at the gate `low`."""
        found = {low.index: start}
        for step in self.steps[low.index + 1 : high.index + 1]:
            if all(x.index in found for x, _ in step.inputs):
                found[step.index] = _coefficient(step, found, earlier)
        return found

    def _column(self, known: dict[int, Array], earlier: dict[int, Array]) -> Array:
        found = dict(known)
        for step in self.steps:
            if step.index not in found:
                found[step.index] = _coefficient(step, found, earlier)
        return jnp.stack([found[step.index] for step in self.steps])


def _coefficient(step: Step, found: dict[int, Any], earlier: dict[int, Array]) -> Any:
    return earlier.get(step.index, 0.0) + sum(slope * found[x.index] for x, slope in step.inputs)
