"""Lets private names and arguments share a few short ones. A board keeps each name for good."""

import ast
import builtins
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import count
from keyword import kwlist

from flexmeter_host.field.board.syntax import (
    Function,
    Trees,
    bindings,
    body_of,
    bound,
    foreign_attributes,
    nodes,
    texts,
)


def share_private_names(trees: Trees, kept: Collection[str]) -> None:
    """Names stay apart if they meet in one module, or in modules that inherit from each other.

    One that can be reached from anywhere else, or that a user may see, stays as it is.
    """
    everything = trees.values()
    kept = {*kept, *(word for text in texts(*everything) for word in re.findall(r"\w+", text))}
    kept |= {node.name for node in nodes(ast.alias | ast.ClassDef, *everything)}
    kept |= {node.arg for node in nodes(ast.keyword, *everything)}
    kept |= {node.attr for node in foreign_attributes(*everything)}
    kept |= {name for node in nodes(ast.Nonlocal | ast.Global, *everything) for name in node.names}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for family in _families(trees):
        names = {name for module in family for *_, name in _name_fields(trees[module])}
        names = set(filter(_is_private, names - kept))
        for name in names:
            neighbours[name] |= names
    short: dict[str, str] = {}
    for name in sorted(neighbours, key=lambda name: (-len(neighbours[name]), name)):
        taken = {short.get(other) for other in neighbours[name]} | kept
        short[name] = next(f"_{n}" for n in count() if f"_{n}" not in taken)
    for tree in everything:
        for node, field, name in _name_fields(tree):
            setattr(node, field, short.get(name, name))


def share_argument_names(trees: Trees, kept: Collection[str]) -> None:
    """Compiled code names arguments, but no other variable. Those passed by keyword stay."""
    keywords = {*kept, "self", *(node.arg for node in nodes(ast.keyword, *trees.values()))}
    for function in list(nodes(Function, *trees.values())):  # outer ones first
        body = body_of(function)
        inside = list(nodes(ast.Name | ast.arg, *body))
        taken = {name for *_, name in _name_fields(function)} | keywords
        free = (f"a{n}" for n in count() if f"a{n}" not in taken)
        # Where a name is also that of an import, a function or a class's field, it has to stay.
        fixed = {name for node, name in bindings(*body) if not isinstance(node, ast.Name | ast.arg)}
        fixed |= {name for _, name in bindings(*nodes(ast.ClassDef, *body))}
        arguments = function.args.args
        name = getattr(function, "name", "_")
        if name == "__init__" or not name.startswith("_"):  # a script may pass these by keyword
            arguments = arguments[: len(arguments) - len(function.args.defaults)]
        for argument in arguments:
            if argument.arg not in keywords | fixed:
                old, argument.arg = argument.arg, next(free)
                for node in inside:
                    field = "id" if isinstance(node, ast.Name) else "arg"
                    if getattr(node, field) == old:
                        setattr(node, field, argument.arg)


def borrow_names(
    merged: Trees, variables: list[set[str]], held_anyway: Collection[str], taken: Collection[str]
) -> dict[tuple[str, str], str]:
    """For the public functions and tables of merged modules, names that cost the heap nothing.

    They are those of the modules' attributes and words. A module's stub gives the true names back.
    `variables` has the names in each module of the program.
    """
    words = texts(*merged.values()) | {node.attr for node in nodes(ast.Attribute, *merged.values())}
    words -= {*taken, *dir(builtins), *kwlist}
    spare = sorted(word for word in words if re.fullmatch("[a-z][a-z_]+", word))
    borrowed = {}
    for module, tree in merged.items():
        defined = [node for node in tree.body if isinstance(node, ast.FunctionDef | ast.Assign)]
        for name in (name for node in defined for name in bound(node)):
            if name[0] != "_" and name not in held_anyway:
                users = [each for each in variables if name in each]
                if word := next((w for w in spare if not any(w in each for each in users)), None):
                    borrowed[module, name] = word
                    spare.remove(word)
    return borrowed


def use_borrowed_names(page: ast.Module, borrowed: Collection[str]) -> None:
    """Imported under its true name, a function would bring that into the heap after all."""
    times_bound: Counter[str | None] = Counter(name for _, name in bindings(page))
    for alias in nodes(ast.alias, page):
        is_free = alias.name not in times_bound and times_bound[alias.asname] == 1
        if alias.name in borrowed and is_free:
            for node in nodes(ast.Name, page):
                node.id = alias.name if node.id == alias.asname else node.id
            alias.asname = None


def _name_fields(tree: ast.AST) -> Iterator[tuple[ast.AST, str, str]]:
    """Every place that holds an identifier: the node, its field and the identifier."""
    for node in ast.walk(tree):
        for field in ("id", "attr", "arg", "name", "asname"):
            if isinstance(name := getattr(node, field, None), str):
                yield node, field, name


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def _families(trees: Trees) -> Iterator[set[str]]:
    """Each module with those that its classes descend from."""
    homes: dict[str, set[str]] = defaultdict(set)
    bases: dict[str, set[str]] = defaultdict(set)
    for module, tree in trees.items():
        for node in nodes(ast.ClassDef, tree):
            homes[node.name].add(module)
            bases[module] |= {ast.unparse(base).split(".")[-1] for base in node.bases}
    for module in trees:
        family, waiting = set(), {module}
        while waiting:
            family |= waiting
            waiting = {home for each in waiting for b in bases[each] for home in homes[b]} - family
        yield family
