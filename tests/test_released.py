"""Whatever a release offered still works, and a seed still gives its samples."""

import json

import numpy as np
import pytest

from tests import released
from tests.support import ROOT

RELEASES = [json.loads(p.read_text()) for p in sorted(ROOT.glob("tests/fixtures/released-*.json"))]
pytestmark = pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")


def recorded(part):
    """For each label, its record in every release that has one."""
    found = {}
    for release in RELEASES:
        for key, value in release.items():
            if key.startswith(f"{part}: "):
                found.setdefault(key.removeprefix(f"{part}: "), []).append(value)
    assert found
    return found


def accepts(now, before):
    """Whether every call that suited the arguments `before` suits those of `now`."""
    now, before = now.split(), before.split()
    new_and_needed = {a.lstrip("*") for a in now if not a.endswith(("=", "**", "..."))}
    new_and_needed -= {a.lstrip("*") for a in before}

    def is_kept(place, argument):
        name = argument.strip("*=")
        if argument in ("**", "..."):
            return argument in now
        if argument.startswith("*"):
            return name in [a.strip("*=") for a in now] or "**" in now
        return [a.rstrip("=") for a in now[place : place + 1]] == [name]

    return not new_and_needed and all(is_kept(*argument) for argument in enumerate(before))


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("a b= *c= *d=", True),
        ("a= b= c=", True),
        ("a b= **", True),
        ("a b *c=", False),
        ("b= a= *c=", False),
        ("a *b= *c=", False),
        ("a b=", False),
        ("a b= *c= *d", False),
    ],
)
def test_the_comparison_of_arguments(now, expected):
    assert accepts(now, "a b= *c=") == expected


@pytest.mark.parametrize("label", recorded("members"))
def test_members_and_their_arguments(label):
    now = released.members()[label]()
    for before in recorded("members")[label]:
        assert [name for name in before if name not in now] == []
        changed = {
            name: (arguments, now[name])
            for name, arguments in before.items()
            if arguments is not None and (now[name] is None or not accepts(now[name], arguments))
        }
        assert changed == {}


@pytest.mark.parametrize(
    ("part", "describe"), [("flags", released.flags), ("json", released.json_keys)]
)
def test_flags_and_json_keys(part, describe):
    now = describe()
    for label, records in recorded(part).items():
        assert set().union(*records) - set(now[label]) == set(), label


@pytest.mark.parametrize("label", recorded("samples"))
def test_a_seeds_first_samples(label):
    now = released.sample(label)
    for before in recorded("samples")[label]:
        np.testing.assert_allclose(now, before, rtol=1e-9, atol=1e-11)
