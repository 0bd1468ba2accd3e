"""Check that written formulas make a copula, and find out what they can do."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.written.overrides import at_points, call, sampled
from jaxcop.numerics.arrays import Flags, Floats, Numbers, namespace
from jaxcop.numerics.bases.quadrature import evenly_spread
from jaxcop.numerics.precision import as_float, float64_scope
from jaxcop.numerics.unit import Unit, alike

# Further out along a range, textbook formulas lose their digits, and prove nothing.
_REACH = 12.0
_MOST_TRIALS = 48
_LEVELS = np.concatenate([[0.001, 0.005], np.linspace(0.02, 0.98, 49), [0.995, 0.999]])
_NEAR_AN_EDGE = 1e-9
# What a cdf's rounding can explain, and what an integral over a jump of the density can.
_ROUNDING, _INTEGRATION = 1e-6, 5e-3
# The logits over which a density is integrated, for the other variable at these values.
_LOGITS, _HELD = np.linspace(-22, 22, 6001), np.array([0.03, 0.2, 0.37, 0.63, 0.8, 0.97])
_ROWS_DRAWN = 4096
_POINTS_OF_TAU = 33


@dataclass(frozen=True)
class WrittenHints(Hints):
    own_scales: tuple[tuple[str, str], ...] = ()
    # With one parameter: rising taus, and the thetas that have them.
    table: tuple[tuple[float, ...], tuple[float, ...]] | None = field(default=None, repr=False)

    def scale_of(self, name: str) -> str:
        return dict(self.own_scales).get(name, "plain")

    @property
    def has_monotone_tau(self) -> bool:
        return self.table is not None

    def theta_near_tau(self, tau: Numbers) -> Numbers | None:
        xp = namespace(tau)
        return None if self.table is None else xp.interp(tau, *map(xp.asarray, self.table))


class Findings(NamedTuple):
    traits: dict[str, bool]  # fields of `Traits`
    scales: tuple[tuple[str, str], ...]
    fault: str  # empty for a copula


def findings_on(template: Any) -> Findings:
    return _inspect(
        cast(Hashable, type(template)), template.dim, template._shape, template._revision()
    )


def hints_for(template: Any) -> Hints:
    return _hints(cast(Hashable, type(template)), template.dim, template._revision())


@lru_cache(maxsize=256)
def _hints(cls: Any, dim: int, revision: str) -> Hints:
    found = findings_on(template := cls._unchecked(None, dim))
    hints = WrittenHints(found.scales)
    # A start from tau alone could leave a row outside the support.
    if dim > 2 or len(cls.parameters) != 1 or found.traits["has_zero_density"]:
        return hints
    ((name, allowed),) = cls.parameters.items()
    thetas = allowed.grid(_POINTS_OF_TAU, reach=100)
    if hints.scale_of(name) == "log":
        thetas = np.geomspace(
            1e-3, thetas[-1] ** 1.5 if np.isinf(allowed.high) else thetas[-1], _POINTS_OF_TAU + 1
        )
    taus = _for_each(template, lambda copula: copula._bivariate()._tau(), thetas[:, None])
    direction = np.sign(np.nanmedian(np.diff(taus)))
    # Far out a formula may fail. The table is the stretch around the middle where it does not.
    breaks = np.flatnonzero(~(direction * np.diff(taus) > 1e-6))
    middle = abs(np.nan_to_num(taus, nan=9) - np.nanmedian(taus)).argmin()
    kept = slice(
        breaks[breaks < middle].max(initial=-1) + 1,
        breaks[breaks >= middle].min(initial=len(taus)) + 1,
    )
    if len(taus[kept]) < _POINTS_OF_TAU // 2 or np.ptp(taus[kept]) < 0.9 * np.ptp(
        taus[np.isfinite(taus)]
    ):
        return hints
    taus, thetas = (tuple(x[kept][:: int(direction)].tolist()) for x in (taus, thetas))
    return replace(hints, table=(taus, thetas))


@lru_cache(maxsize=256)
def _inspect(cls: Any, dim: int, shape: Any, revision: str) -> Findings:
    template = cls._unchecked(None, dim, shape)._changed(_known_revision=revision)
    names, trials = list(template._ranges), _trials(list(template._ranges.values()))
    traits: dict[str, bool] = {"has_zero_density": False}
    scales: tuple[tuple[str, str], ...] = ()
    with np.errstate(all="ignore"):
        if dim == 2:
            probes = _probes(template._ranges, trials)
            seen = _for_each(template, _look_at_pair, np.vstack([trials, *probes.values()]))
            at_probes = seen["centre"][len(trials) :].reshape(len(probes), 2)
            scales = tuple(
                key for key, (a, b) in zip(probes, at_probes, strict=True) if abs(a - b) > 0.1
            )
            seen = {key: values[: len(trials)] for key, values in seen.items()}
            traits, faults = _traits(seen), _faults_of_pair(seen)
        else:
            seen = _for_each(template, _look_at_joint, trials)
            faults = _faults_of_joint(seen)
        for trial, fault in itertools.chain(faults, _faults_of_sample(seen)):
            where = ", ".join(f"{k} = {v:.6g}" for k, v in zip(names, trials[trial], strict=True))
            advice = f", with {where}. Correct it, or narrow the ranges." if names else "."
            return Findings(traits, scales, f"{cls.__name__} is no copula: {fault}{advice}")
    return Findings(traits, scales, "")


def _trials(ranges: list[Range]) -> Floats:
    """Even counts, so that none falls on a middle value such as 0, where a formula may be 0/0."""
    if len(ranges) > 3:
        shares = evenly_spread(_MOST_TRIALS + 1, len(ranges))[1:].T
        return np.column_stack([r.at(some, _REACH) for r, some in zip(ranges, shares, strict=True)])
    axes = []
    for allowed in ranges:
        inner = allowed.grid({1: 12, 2: 4, 3: 2}[len(ranges)], _REACH)
        ends = (allowed.low, allowed.open_low), (allowed.high, allowed.open_high)
        reached = [end for end, is_open in ends if not is_open and abs(end - inner).min() < _REACH]
        axes.append([*inner, *reached])
    return np.array(list(itertools.product(*axes)), float)


def _probes(ranges: dict[str, Range], trials: Floats) -> dict[tuple[str, str], Floats]:
    """Two points near an end of a range. If the copulas there differ, a search needs a scale."""
    probes = {}
    for k, (name, allowed) in enumerate(ranges.items()):
        is_correlation = (allowed.low, allowed.high) == (-1, 1)
        if is_correlation or allowed.low == 0:
            near = np.tile(np.median(trials, 0), (2, 1))
            near[:, k] = abs(is_correlation - np.array([1e-3, 1e-5]))
            probes[name, "atanh" if is_correlation else "log"] = near
    return probes


def _for_each(template: Any, look: Callable[[Any], Any], trials: Floats) -> Any:
    def at(params: Array) -> Any:
        return look(template._changed(params=params))

    with float64_scope():
        return jax.tree.map(np.asarray, jax.jit(partial(lax.map, at))(trials))


def _look_at_pair(copula: Any) -> dict[str, Array]:
    pair, written = copula._bivariate(), copula._written
    u, v = (Unit.inside(as_float(axis)) for axis in np.meshgrid(_LEVELS, _LEVELS, indexing="ij"))
    t, held = Unit.from_logit(as_float(_LOGITS)), Unit.inside(as_float(_HELD[:, None]))
    widths = t.value * t.complement * (_LOGITS[1] - _LOGITS[0])
    densities = jnp.exp(jnp.stack([pair._logpdf(*alike(held, t)), pair._logpdf(*alike(t, held))]))
    seen = {
        "logs": pair._logpdf(u, v),
        "totals": jnp.where(densities < jnp.inf, densities, 0) @ widths,
    }
    seen["centre"] = seen["logs"][len(_LEVELS) // 2, len(_LEVELS) // 2]
    if "pickands" in written:
        seen["pickands"] = call(
            copula, "pickands", as_float([_NEAR_AN_EDGE, *_LEVELS, 1 - _NEAR_AN_EDGE])
        )
    if "cdf" in written:
        lines = as_float([_NEAR_AN_EDGE, *_LEVELS, 1 - _NEAR_AN_EDGE])
        seen["cdf"] = at_points(copula, "cdf", lines[:, None], lines)
    return seen | _look_at_sample(copula)


def _look_at_joint(copula: Any) -> dict[str, Array]:
    points = as_float(evenly_spread(4 * _ROWS_DRAWN + 1, copula.dim)[1:])
    densities = (
        jnp.exp(at_points(copula, "logpdf", *points.T))
        if copula._is_redefined
        else jnp.ones(len(points))
    )
    halves = densities @ jnp.hstack([points < 0.5, points >= 0.5]) / len(points)
    worth = densities.sum() ** 2 / (densities**2).sum()
    return {
        "is_undefined": jnp.isnan(densities),
        "halves": halves,
        "worth": worth,
    } | _look_at_sample(copula)


def _look_at_sample(copula: Any) -> dict[str, Array]:
    if "sample" not in copula._written:
        return {}
    rows = sampled(copula, jax.random.key(0, impl="threefry2x32"), _ROWS_DRAWN)
    return {"shares": (rows[..., None] <= _HELD).mean(0, dtype=float) + 0 * rows.sum()}


def _traits(seen: dict[str, Floats]) -> dict[str, bool]:
    # Only the middle of the square keeps its digits under every formula.
    logs = seen["logs"][:, 4:-4, 4:-4]
    densities = np.nan_to_num(np.exp(logs))
    is_symmetric = np.allclose(densities, densities.swapaxes(1, 2), 1e-4, 1e-6)
    is_radial = np.allclose(densities, densities[:, ::-1, ::-1], 1e-4, 1e-6)
    centred = _LEVELS[4:-4] - 0.5
    covariances = centred @ densities @ centred / len(centred) ** 2
    has_negative = bool(covariances.min() < -1e-3)
    is_mild = np.nanmax(logs, (1, 2), initial=0) < 3
    # One member alone does not decide: an end of the range is often a special case.
    return {
        "is_symmetric": bool(is_symmetric),
        "has_negative_tau": has_negative,
        "holds_its_rotations": bool(
            is_symmetric and is_radial and has_negative and covariances.max() > 1e-3
        ),
        "has_density": bool(np.median(seen["totals"].min((1, 2))) > 0.98),
        "has_zero_density": bool((np.isneginf(logs).mean((1, 2))[is_mild] > 0.002).any()),
    }


def _faults_of_pair(seen: dict[str, Floats]) -> Iterator[tuple[int, str]]:
    """Trials at which something is wrong, and what. A few may be 0/0, at the ends of the ranges."""
    lines = np.array([0, *_LEVELS, 1])
    main = seen.get("pickands", seen.get("cdf", seen["logs"]))
    is_finite = np.isfinite(main).reshape(len(main), -1).mean(1) > 0.02
    is_judged = is_finite | ((~is_finite).sum() > len(main) / 2.5)

    def first(is_wrong: Flags) -> Iterator[tuple[int, ...]]:
        return map(tuple, np.argwhere((is_wrong.T & is_judged).T)[:1])

    def worst(excess: Floats) -> Iterator[tuple[int, ...]]:
        return first((excess > 0) & (excess == np.nanmax(excess[is_judged], initial=0)))

    if (a := seen.get("pickands")) is not None:
        for k, i in first(
            ~((a <= 1 + _ROUNDING) & (a >= np.maximum(lines, 1 - lines) - _ROUNDING))
        ):
            yield (
                k,
                f"its Pickands function is {a[k, i]:.4g} at t = {lines[i]:g}, outside "
                "max(t, 1 - t) to 1",
            )
        for k, i in worst(-np.diff(np.diff(a) / np.diff(lines)) - 1e-4):
            yield k, f"its Pickands function is not convex at t = {lines[i + 1]:g}"
    elif (c := seen.get("cdf")) is not None:
        is_edge = np.isin(lines, (0, 1)) | np.isin(lines, (0, 1))[:, None]
        for k, i, j in first(np.isnan(c) & ~is_edge):
            yield k, f"its cdf is undefined at ({lines[i]:g}, {lines[j]:g})"
        for k, i, j in worst(np.where(is_edge, abs(c - np.outer(lines, lines)), 0) - _ROUNDING):
            yield (
                k,
                f"its margins are not uniform, since C({lines[i]:g}, {lines[j]:g}) = "
                f"{c[k, i, j]:.6g}",
            )
        masses = np.diff(np.diff(c, axis=1), axis=2)[:, 1:-1, 1:-1]
        for k, i, j in worst(-masses - _ROUNDING / 100):
            yield k, f"its density is negative near ({lines[i + 1]:g}, {lines[j + 1]:g})"
    else:
        for k, i, j in first(np.isnan(seen["logs"])):
            yield k, f"its density is negative or undefined at ({_LEVELS[i]:g}, {_LEVELS[j]:g})"
        for k, side, i in worst(abs(seen["totals"] - 1) - _INTEGRATION):
            total, line = seen["totals"][k, side, i], f"{'uv'[side]} = {_HELD[i]:g}"
            yield (
                k,
                "its margins are not uniform, since the density integrates to "
                f"{total:.4g} along {line}",
            )


def _faults_of_joint(seen: dict[str, Floats]) -> Iterator[tuple[int, str]]:
    is_undefined, halves = seen["is_undefined"] > 0, seen["halves"]
    dim = halves.shape[1] // 2
    for k, i in np.argwhere(is_undefined & ~is_undefined.all(1, keepdims=True))[:1]:
        point = evenly_spread(i + 2, dim)[-1].round(3).tolist()
        yield k, f"its density is negative or undefined at {point}"
    # Under strong dependence few of the points carry the mass, and their mean shows nothing.
    for k, j in np.argwhere((abs(halves - 0.5) > 0.04) & (seen["worth"] > _ROWS_DRAWN)[:, None])[
        :1
    ]:
        yield (
            k,
            f"its margins are not uniform, since half of variable {j % dim} has the mass "
            f"{halves[k, j]:.2f}",
        )


def _faults_of_sample(seen: dict[str, Floats]) -> Iterator[tuple[int, str]]:
    shares = seen.get("shares", np.zeros((0, 1, 1)))
    for k, j, i in np.argwhere(abs(shares - _HELD) > 3 / _ROWS_DRAWN**0.5)[:1]:
        yield (
            k,
            f"its sample's margins are not uniform, since {shares[k, j, i]:.0%} of "
            f"variable {j} lie below {_HELD[i]:g}",
        )
