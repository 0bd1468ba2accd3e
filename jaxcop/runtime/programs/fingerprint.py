"""The key under which a result is stored. It covers all that the result depends on.

Making a key needs no tracing. It describes jaxcop's own functions and classes by name, and their
code by a digest of the package. Anything of the user's has no such description, so whatever
involves it gets no key and is never stored.
"""

import dataclasses
import hashlib
import importlib
import operator
import os
import platform
import sys
import types
from functools import cache
from importlib import metadata

import jax
import numpy as np

from jaxcop.runtime.programs.sources import source_digest

# JAX settings that concern only its logs and its own cache.
_HARMLESS_SETTINGS = ("cache", "log_compiles", "logging", "log_modules", "traceback")
_PROCESSOR_FIELDS = (
    "vendor_id",
    "cpu family",
    "model",
    "model name",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
    "isa",
)


# The libraries whose code can end up in a stored program or table.
_LIBRARIES = ("jax", "jaxlib", "ml_dtypes", "numpy", "optax", "scipy")


class _NotOursError(Exception):
    """A value holds code that is not jaxcop's."""


def fingerprint(*parts: object) -> str | None:
    """None if the parts hold code of the user's, or if jaxcop's own has changed on disk."""
    if (source := source_digest()) is None:
        return None
    try:
        description = _describe(parts)
    except _NotOursError:
        return None
    lines = source, _machine(), _settings(), description
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _describe(value: object) -> str:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.number):
        return repr(value)
    if isinstance(value, tuple):
        # A named tuple is a class, whose methods are code.
        name = "" if type(value) is tuple else _own_name(type(value))
        return f"{name}({', '.join(map(_describe, value))})"
    if type(value) is dict:
        return _describe(tuple(sorted(value.items())))
    if isinstance(value, jax.Device):
        version = value.client.platform_version
        return f"{value.platform} {value.id} {value.device_kind} {version}"
    if isinstance(value, type | types.FunctionType):
        return _own_name(value)
    if dataclasses.is_dataclass(value):
        fields = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        return _own_name(type(value)) + _describe(fields)
    raise _NotOursError


def _own_name(code: type | types.FunctionType) -> str:
    """A wrapper or a closure can carry one of jaxcop's names, so the name must lead back to it."""
    module = code.__module__ or ""
    try:
        found = operator.attrgetter(code.__qualname__)(sys.modules[module])
    except (AttributeError, KeyError):
        raise _NotOursError from None
    if not module.startswith("jaxcop.") or found is not code:
        raise _NotOursError
    return f"{module}.{code.__qualname__}"


def _settings() -> str:
    settings = {
        name: value
        for name, value in jax.config.values.items()
        if not any(word in name for word in _HARMLESS_SETTINGS)
    }
    return f"{sorted(settings.items())} {os.environ.get('XLA_FLAGS', '')}"


@cache
def _machine() -> str:
    versions = sys.version, *map(_version, _LIBRARIES)
    return f"{versions} {sys.platform} {platform.machine()} {_processor()}"


def _version(library: str) -> str:
    """From its installer's record, since some of them are slow to import."""
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return importlib.import_module(library).__version__


def _processor() -> str:
    """Programs use every instruction that the processor has, and crash on one that lacks it."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16_384).split("\n\n")[0].splitlines()
    except OSError:
        first = []
    lines = [line for line in first if line.split(":")[0].strip() in _PROCESSOR_FIELDS]
    # Where the system does not describe its processor, the machine's name stands for it.
    return "\n".join(lines) or platform.node()
