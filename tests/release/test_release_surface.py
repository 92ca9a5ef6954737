"""A program written against the release's names, arguments, flags or routes keeps working."""

import functools
import importlib
import importlib.util
import inspect
from inspect import Parameter

from release import PINS, surface

_BY_PLACE = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def pinned(name):
    return (PINS / f"{name}.txt").read_text().splitlines()


def test_every_module_keeps_its_import_path():
    assert [name for name in pinned("modules") if not importlib.util.find_spec(name)] == []


def test_every_promised_name_takes_the_calls_that_it_took():
    broken = {}
    for line in pinned("names"):
        place, bracket, arguments = line.partition("(")
        module, _, path = place.partition(":")
        try:
            value = functools.reduce(getattr, path.split("."), importlib.import_module(module))
            if bracket:
                check_calls(inspect.signature(eval(f"lambda {arguments[:-1]}: None")), value)
        except (AttributeError, ImportError, TypeError) as error:
            broken[line] = str(error)
    assert broken == {}


def check_calls(old, value):
    """Tries the shortest call, the longest by place, and the longest by keyword."""
    new = inspect.signature(value)
    named = [p for p in old.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    shortest = [each for each in named if each.default is each.empty]
    for given, placed in ((shortest, _BY_PLACE), (named, _BY_PLACE), (named, _BY_PLACE[:1])):
        bound = new.bind(
            *(each.name for each in given if each.kind in placed),
            **{each.name: each.name for each in given if each.kind not in placed},
        )
        for name, meant in bound.arguments.items():
            if isinstance(meant, str) and name != meant:
                raise TypeError(f"{name} has taken the place of {meant}")


def test_every_flag_stays_and_none_becomes_required():
    assert_kept(pinned("flags"), surface.flags())


def test_every_route_keeps_what_it_takes_and_gives(tmp_path):
    assert_kept(pinned("routes"), surface.routes(tmp_path))


def assert_kept(old, new):
    old, new = set(old), set(new)
    demands = {line for line in old | new if line.endswith(" is required")}
    assert sorted(old - demands - new) == []
    assert [line for line in demands - old if line.rsplit(" ", 3)[0] in old] == []
