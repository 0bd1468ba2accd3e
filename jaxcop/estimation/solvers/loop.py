"""The one loop behind every descent: take a step, or if it fails, try a third of it."""

from collections.abc import Callable
from typing import Any, TypeVar

from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.control import choose, iterate
from jaxcop.numerics.queue import iterate_in_queue

State = TypeVar("State", bound=Any)


def descend(
    try_step: Callable[[State], tuple[Numbers, State]],
    is_unfinished: Callable[[State], Numbers],
    first: State,
    most_rounds: int,
    after_failure: Callable[[State], State] = lambda state: state,
    in_queue: bool = True,
) -> State:
    """Return the last state. A state is a named tuple, with a `step` and a count of `rounds`.

    try_step: gives whether the state's step is accepted, and the state that it leads to.
    in_queue: whether a batch may set its finished members aside, which an inner loop must not.
    """

    def advance(state: State) -> State:
        is_accepted, moved = try_step(state)
        stayed = after_failure(state)._replace(step=state.step / 3)
        return choose(is_accepted, moved, stayed)._replace(rounds=state.rounds + 1)

    def is_going(state: State) -> Numbers:
        return ((state.rounds == 0) | is_unfinished(state)) & (state.rounds < most_rounds)

    return (iterate_in_queue if in_queue else iterate)(is_going, advance, first)
