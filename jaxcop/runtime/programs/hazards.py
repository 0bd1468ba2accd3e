"""Find the programs that XLA's vector library would get wrong.

Within one of its kernels, the library takes f(x) and f(c x) for the same value, where c is a
constant and f is log, log1p or expm1. So it gives zero for log1p(x) - log1p(-x). XLA uses it for
such functions only when asked to, as jaxcop does for its speed.
"""

import re

_KERNEL = re.compile(r'kind=kCustom, calls=%?([\w.\-]+)[^\n]*"__ynn_fusion"')
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%?([\w.\-]+) = (\S+) ([\w-]+)\((.*?)\)", re.MULTILINE)
_CONFUSED = "log", "log-plus-one", "exponential-minus-one"
_SAME_VALUES = "negate", "bitcast", "reshape", "broadcast", "copy"


def confuses_vector_library(program: str) -> bool:
    """Of a compiled program's text."""
    for name in set(_KERNEL.findall(program)):
        body = re.search(rf"^%?{re.escape(name)} \(.*?^\}}", program, re.MULTILINE | re.DOTALL)
        if body is None or _has_scaled_twins(body[0]):
            return True
    return False


def _has_scaled_twins(kernel: str) -> bool:
    # For each value: the one that it is a multiple of, or None if it is a constant.
    source: dict[str, str | None] = {}
    seen = set()
    for name, shape, operation, arguments in _INSTRUCTION.findall(kernel):
        operands = [source[x] for x in re.findall(r"[\w.\-]+", arguments) if x in source]
        varying = [x for x in operands if x is not None]
        if operation == "constant" or shape.endswith("[]") or (operands and not varying):
            source[name] = None
        elif operation in (*_SAME_VALUES, "multiply", "divide") and len(varying) == 1:
            source[name] = varying[0]
        else:
            source[name] = name
        if operation in _CONFUSED and varying:
            if (operation, varying[0]) in seen:
                return True
            seen.add((operation, varying[0]))
    return False
