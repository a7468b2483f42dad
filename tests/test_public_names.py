"""The API reference is made from docstrings, so a missing one would leave a silent hole in it."""

import inspect
import re
from functools import cached_property

import pytest

import sim_radar
import stream_proc
import stream_proc.detection

PUBLIC = [
    getattr(module, name) for module in (stream_proc, stream_proc.detection, sim_radar) for name in module.__all__
]


def unexplained(function, docstring):
    parameters = set(inspect.signature(function).parameters) - {"self", "cls"}
    return sorted(parameters - set(re.findall(r"\w+", docstring)))


@pytest.mark.parametrize("public", [each for each in PUBLIC if each is not stream_proc.InputError])
def test_a_public_name_explains_its_parameters_and_those_of_its_methods(public):
    assert public.__doc__
    if public is not stream_proc.Settings:  # docs/settings.md is made from its fields
        assert not unexplained(public, public.__doc__)
    for name in vars(public).keys() - getattr(public, "__annotations__", {}).keys():
        member = getattr(public, name, None) if not name.startswith(("_", "model_")) else None
        if isinstance(member, property | cached_property) or inspect.isroutine(member):
            assert member.__doc__, name
            assert isinstance(member, property | cached_property) or not unexplained(member, member.__doc__), name
