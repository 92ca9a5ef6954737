"""Leaves seldom-used functions on a board's flash, and loads them for the length of each call.

Such a function works as before, only slower. What every poll calls, and all of control, has to
stay in memory: it also runs at the heap's peak, inside a report's calculation.
"""

import ast
from collections.abc import Iterator, Mapping

from flexmeter_host.field.board.merge import Trees, top_level_names

_LOADER = "flexmeter_gateway.pages"
_LOADER_SOURCE = """
import sys
def _paged(name):
    __import__(name)
    return sys.modules.pop(name)
"""

Found = list[tuple[ast.Module | ast.ClassDef, ast.FunctionDef]]  # each with what holds it


def find_functions(tree: ast.Module, names: str) -> Found:
    """By names such as `claim Outbox.__init__`, which shrinking later changes."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    owners: dict[str, ast.Module | ast.ClassDef] = {f"{node.name}.": node for node in classes}
    owners[""] = tree
    functions = {
        prefix + node.name: (owner, node)
        for prefix, owner in owners.items()
        for node in owner.body
        if isinstance(node, ast.FunctionDef)
    }
    found: Found = []
    for name in names.split():
        if name not in functions or "super" in _used(functions[name][1]):
            raise ValueError(f"{name} cannot be paged; take it off the list")
        found.append(functions[name])
    return found


def page_out(trees: Trees, functions: Mapping[str, Found]) -> None:
    """Gives each module one page, and puts a stub in place of each of its functions."""
    trees[_LOADER] = ast.parse(_LOADER_SOURCE)
    for number, (module, found) in enumerate(functions.items()):
        tree, name = trees[module], f"_{number}"  # names that the heap holds anyway
        page = trees[name] = ast.Module([], [])
        for index, (owner, function) in enumerate(found):
            # In a class of its own, so that a method's name hides no global.
            page.body.append(ast.ClassDef(f"a{index}", [], [], [function], []))
            call = f"_paged({name!r}).a{index}.{function.name}(*a0, **a1)"
            stub = ast.parse(f"def {function.name}(*a0, **a1): return {call}").body[0]
            owner.body[owner.body.index(function)] = stub
        _move_private_helpers(tree, page)
        needed = _used(page) - set(top_level_names(page))
        page.body[:0] = [*_imports(module, tree, needed), *ast.parse(f"__name__ = {module!r}").body]
        tree.body.insert(0, ast.ImportFrom(_LOADER, [ast.alias("_paged")], 0))


def _used(*nodes: ast.AST) -> set[str]:
    names = (each for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Load)}


def _move_private_helpers(tree: ast.Module, page: ast.Module) -> None:
    """The functions and tables that only the page uses."""
    for node in reversed(tree.body[:]):
        if isinstance(node, ast.FunctionDef | ast.Assign):
            names = set(top_level_names(ast.Module([node], [])))
            is_private = all(name[0] == "_" and name[1:].isdigit() for name in names)
            if is_private and not names & _used(*(each for each in tree.body if each is not node)):
                tree.body.remove(node)
                page.body.insert(0, node)
                return _move_private_helpers(tree, page)
    return None


def _imports(module: str, tree: ast.Module, needed: set[str]) -> Iterator[ast.stmt]:
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) in needed:
                    is_from = isinstance(node, ast.ImportFrom)
                    source = getattr(node, "module", "")
                    yield ast.ImportFrom(source, [alias], 0) if is_from else ast.Import([alias])
        else:
            for name in sorted(needed.intersection(top_level_names(ast.Module([node], [])))):
                yield ast.ImportFrom(module, [ast.alias(name)], 0)
