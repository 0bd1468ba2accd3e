"""What a version of jaxcop offers: names, members, arguments, flags, JSON keys and samples.

To record a release, run this file with that release on the path, and keep what it prints:

    PYTHONPATH=<checkout> python tests/released.py > tests/fixtures/released-<commit>.json
"""

import contextlib
import inspect
import io
import json
import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import typer
from scipy import stats

import jaxcop as jc
from jaxcop.cli import app, main

ROWS = np.random.default_rng(0).normal(size=(300, 3)) @ np.triu(np.ones((3, 3)))
PAIR = ROWS[:, :2]
PLAN = 'sizes = [30]\nreplications = 8\nestimators = ["itau"]\n'
PLAN += 'copulas = [{family = "gumbel", theta = 2}]\n'


@cache
def fitted():
    return jc.fit(PAIR, "gumbel", "itau")


def nest(family, outer, inner):
    return jc.Nested(family(outer), [0, jc.Nested(family(inner), [1, 2])])


def mixture(dim=2):
    return jc.Mixture([jc.Clayton(1.0, dim=dim), jc.Gumbel(2.0, dim=dim)], [0.3, 0.7])


def model(copula):
    return jc.JointModel(copula, [stats.norm()] * copula.dim)


# Everything that the public names return. The names themselves are found from `__all__`.
OBJECTS = {
    "a copula": lambda: jc.Gumbel(2.0),
    "a rotated copula": lambda: jc.Gumbel(2.0).rotated(90),
    "a nest": lambda: nest(jc.Gumbel, 2.0, 3.0),
    "a range": lambda: jc.Range(1),
    "an estimator": lambda: jc.Estimator("gumbel"),
    "an estimate": lambda: jc.Estimator("gumbel", "itau")(PAIR[:20]),
    "a test's settings": lambda: jc.GofTest("gumbel"),
    "a fit": fitted,
    "a joint model": lambda: fitted().joint(),
    "an empirical margin": lambda: fitted().joint().margins[0],
    "a level curve": lambda: model(jc.Gumbel(2.0)).level_curve(10),
    "a test": lambda: jc.gof(PAIR, "gumbel", "itau", replicates=0),
    "a selection": lambda: jc.select(PAIR, ["gumbel"], rotations=False),
    "a dependence": lambda: jc.dependence(PAIR, degree=5, replicates=0),
    "a band": lambda: jc.kendall_band(PAIR, replicates=8),
    "a study": lambda: jc.study(jc.Gumbel(2.0), 30, "itau", 8),
    "an analysis": lambda: jc.analyze(PAIR, ["gumbel"], replicates=0),
    "an analysis of a table": lambda: jc.analyze(ROWS, ["gumbel"], replicates=0),
    "a mixture": lambda: mixture(),
    "an asymmetric copula": lambda: jc.Khoudraji(jc.Gumbel(3.0), (0.4, 0.9)),
    "a frailty": lambda: jc.Frailty([1.0, 9.0], [0.5, 0.5]),
    "an extreme-value copula": lambda: jc.Galambos(1.5),
    "a fit with covariates": lambda: jc.fit(PAIR, "gumbel", covariates=np.arange(300) % 2),
    "a test of symmetry": lambda: jc.exchangeability_test(PAIR, replicates=8),
    "an objective": lambda: jc.objective(PAIR[:20]),
    "a NumPyro distribution": lambda: jc.numpyro.CopulaDistribution(jc.Gumbel(2.0)),
}
COMMANDS = (
    "fit pair.csv --family gumbel --method itau --save model.json",
    "sample model.json -n 2",
    "analyze pair.csv --families gumbel --replicates 8",
    "analyze rows.csv --all-pairs",
    "analyze rows.csv --all-columns --families gumbel --replicates 0",
    "fit rows.csv --all-columns --family gumbel --method pairwise --serial --save pairs.json",
    "fit rows.csv --columns a b --family gumbel --covariates c --save varying.json",
    "analyze rows.csv --columns a b --families gumbel --covariates c --replicates 0",
    "study plan.toml",
    "reproduce --list",
    "cache",
)
SAVED = {
    "a saved fit": "model.json",
    "a saved pairwise fit": "pairs.json",
    "a saved fit with covariates": "varying.json",
}
COPULAS = {
    "Independence": lambda: jc.Independence(),
    "Clayton": lambda: jc.Clayton(2.0),
    "Clayton, negative": lambda: jc.Clayton(-0.4),
    "Gumbel": lambda: jc.Gumbel(2.0),
    "Gumbel-90": lambda: jc.Gumbel(2.0).rotated(90),
    "Frank": lambda: jc.Frank(-5.0),
    "Joe": lambda: jc.Joe(3.0),
    "AMH": lambda: jc.AMH(0.6),
    "Cotangent": lambda: jc.Cotangent(1.5),
    "BB1": lambda: jc.BB1(0.5, 1.5),
    "BB6": lambda: jc.BB6(1.5, 1.5),
    "BB7": lambda: jc.BB7(2.0, 1.5),
    "BB8": lambda: jc.BB8(3.0, 0.8),
    "Bezier": lambda: jc.Bezier([0, 0.7173, 0.7928, 1]),
    "Nelsen2": lambda: jc.nelsen.Nelsen2(4.0),
    "Gaussian": lambda: jc.Gaussian(0.6),
    "Student": lambda: jc.Student(0.6, 4.0),
    "Galambos": OBJECTS["an extreme-value copula"],
    "HuslerReiss": lambda: jc.HuslerReiss(1.5),
    "Frailty": OBJECTS["a frailty"],
    "Mixture": mixture,
    "Khoudraji": OBJECTS["an asymmetric copula"],
}
JOINT_COPULAS = {
    "Clayton": lambda: jc.Clayton(2.0, dim=3),
    "Gumbel-180": lambda: jc.Gumbel(2.0, dim=3).rotated(180),
    "Frank": lambda: jc.Frank(5.0, dim=3),
    "Joe": lambda: jc.Joe(2.0, dim=3),
    "Student": lambda: jc.Student(0.6, 4.0, dim=3),
    "a nest of Gumbel": lambda: nest(jc.Gumbel, 1.5, 3.0),
    "a nest of Frank": lambda: nest(jc.Frank, 2.0, 6.0),
    "Frailty": lambda: jc.Frailty([1.0, 9.0], [0.5, 0.5], dim=3),
    "Mixture": lambda: mixture(3),
}


def by_key(make):
    with jax.enable_x64(True):
        return make().sample(jax.random.key(1), 4)


def by_seed(make):
    return jc.JointModel(make()).sample(4, 1)


def in_a_study(make, **options):
    def first_row(rows):
        return {"first": rows[0, 0], "last": rows[0, -1]}

    found = jc.study(make(), 30, [first_row], 2, 1, keep_estimates=True, **options)
    return found.estimates[["first", "last"]]


def held_in_a_step(copula):
    margins = [stats.poisson(2), *[stats.norm()] * (copula.dim - 1)]
    return jc.JointModel(copula, margins).sample(4, 1, given={0: 1})


SAMPLES = {
    **{f"{name} by a key": partial(by_key, make) for name, make in COPULAS.items()},
    **{f"{name} of 3 by a key": partial(by_key, make) for name, make in JOINT_COPULAS.items()},
    **{f"{name} by a seed": partial(by_seed, COPULAS[name]) for name in ("Gumbel", "Frank")},
    **{f"{name} of 3 by a seed": partial(by_seed, JOINT_COPULAS[name]) for name in JOINT_COPULAS},
    "a batch": lambda: by_key(lambda: jc.Clayton(np.array([1.0, 2.0]))),
    "empirical margins": lambda: fitted().joint().sample(4, 1),
    "given a value": lambda: model(jc.Gumbel(2.0)).sample(4, 1, given={1: 0.5}),
    "given a step": lambda: held_in_a_step(jc.Gumbel(2.0)),
    "given a value of 3": lambda: model(jc.Gumbel(2.0, dim=3)).sample(4, 1, given={1: 0.5}),
    "given a step of 3": lambda: held_in_a_step(jc.Gumbel(2.0, dim=3)),
    "Student given a value": lambda: model(jc.Student(0.6, 4, dim=3)).sample(4, 1, given={2: 1}),
    "a study": partial(in_a_study, COPULAS["Gumbel"]),
    "a study of 3": partial(in_a_study, JOINT_COPULAS["Clayton"]),
    "a censored study": partial(in_a_study, COPULAS["Gumbel"], observe={"censored": 0.3}),
    "a study with gaps": lambda: jc.study(
        jc.Gumbel(2.0), 30, "itau", 8, observe={"missing": 0.2}
    ).table["mean"],
    "swapped ranks": lambda: jc.exchangeability_test(PAIR, replicates=64, seed=1).pvalue,
    "a study's ranks": lambda: jc.study(jc.Gumbel(2.0), 30, "itau", 8).table["mean"],
    "a test's replicates": lambda: jc.gof(PAIR, "gumbel", "itau", replicates=64, seed=1).pvalue,
    "resampled rows": lambda: jc.kendall_band(PAIR, replicates=8, seed=1).high[10:60:10],
}


def arguments_of(member):
    """Each as its name, with * if it must be named, and = if it is optional."""
    try:
        parameters = inspect.signature(member).parameters.values()
    except (TypeError, ValueError):
        return None
    marks = {inspect.Parameter.VAR_POSITIONAL: "...", inspect.Parameter.VAR_KEYWORD: "**"}
    return " ".join(
        marks.get(p.kind)
        or "*" * (p.kind == p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if not p.name.startswith("_")
    )


def members_of(thing, names=None):
    def arguments(name):
        member = inspect.getattr_static(thing, name, None)
        is_method = inspect.isroutine(member) and not hasattr(member, "attrname")
        return arguments_of(getattr(thing, name)) if is_method or names else None

    public = [name for name in dir(thing) if not name.startswith("_")]
    inherited = {*dir(int), *dir(tuple), *dir(ValueError)}
    # What a distribution inherits is NumPyro's to keep.
    for base in type(thing).__mro__:
        inherited |= {*dir(base)} if base.__module__.startswith("numpyro") else set()
    return {name: arguments(name) for name in names or public if names or name not in inherited}


def members():
    """For each label, a function that gives {member: its arguments}."""
    nelsen = [name for name in dir(jc.nelsen) if name.startswith("Nelsen")]
    classes = [name for name in jc.__all__ if inspect.isclass(getattr(jc, name))]
    return {
        "jaxcop": partial(members_of, jc, jc.__all__),
        "jaxcop.viz": partial(members_of, jc.viz, jc.viz.__all__),
        "jaxcop.nelsen": partial(members_of, jc.nelsen, nelsen),
        **{name: partial(members_of, getattr(jc, name)) for name in classes},
        **{label: lambda make=make: members_of(make()) for label, make in OBJECTS.items()},
    }


def flags():
    root = typer.main.get_command(app)
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in {"": root, **root.commands}.items()
    }


def keys_in(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for k, item in items for key in (prefix + k, *keys_in(item, f"{prefix}{k}."))}


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.savetxt("pair.csv", PAIR, delimiter=",", header="a,b", comments="")
        np.savetxt("rows.csv", ROWS, delimiter=",", header="a,b,c", comments="")
        Path("plan.toml").write_text(PLAN)
        for line in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main([*line.split(), "--json"])
            if out.getvalue():
                found[line] = sorted(keys_in(json.loads(out.getvalue())))
        for label, path in SAVED.items():
            if Path(path).exists():
                found[label] = sorted(keys_in(json.loads(Path(path).read_text())))
    return found


def sample(label):
    return np.asarray(SAMPLES[label](), float).tolist()


def _those_that_work(functions):
    """An older release lacks some of what is asked."""
    found = {}
    for label, function in functions.items():
        try:
            found[label] = function()
        except (AttributeError, TypeError, jc.InputError) as error:
            print(f"Left out {label}: {error}", file=sys.stderr)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "members": _those_that_work(members()),
        "flags": flags(),
        "json": json_keys(),
        "samples": _those_that_work({label: partial(sample, label) for label in SAMPLES}),
    }
    lines = [
        f"{json.dumps(f'{part}: {k}')}: {json.dumps(v)}"
        for part in parts
        for k, v in parts[part].items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
