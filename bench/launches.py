"""Count the kernel launches of a program, from XLA's optimised text."""

import re

_INSTRUCTION = re.compile(
    r"^\s+(?:ROOT )?%?[\w.\-]+ = .*?[\])}] ([a-z][a-z\-]*)\((.*)$", re.MULTILINE
)
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.\-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
# These only name or regroup memory.
_FREE = (
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
)


def count_launches(text: str, open_ended_rounds: int = 1) -> int:
    """A counted loop counts every round, and one that stops by itself `open_ended_rounds`."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def in_computation(name: str) -> int:
        return sum(in_instruction(*parts) for parts in _INSTRUCTION.findall(bodies[name]))

    def in_instruction(operation: str, rest: str) -> int:
        def called(role: str) -> int:
            return in_computation(re.findall(rf"{role}=%?([\w.\-]+)", rest)[0])

        if operation == "while":
            if counted := re.search(r'"known_trip_count":\{"n":"(\d+)"', rest):
                return int(counted[1]) * called("body")
            return open_ended_rounds * (called("body") + called("condition"))
        if operation == "call":
            return called("to_apply")
        if operation == "conditional":
            names = re.findall(r"%([\w.\-]+)", rest.split("computation", 1)[1])
            return max(in_computation(name) for name in names if name in bodies)
        return operation not in _FREE and not operation.endswith("-done")

    return in_computation(next(name for is_entry, name, _ in found if is_entry))
