"""Leaves seldom-used functions on a board's flash, and loads them for the length of each call.

Such a function works as before, only slower. What every poll calls, and all of control, has to
stay in memory: it also runs at the heap's peak, and must not depend on the flash.
"""

import ast
from collections.abc import Iterator, Mapping

from flexmeter_host.field.board.merge import top_level_names
from flexmeter_host.field.board.places import in_place_of
from flexmeter_host.field.board.syntax import Trees, identifiers, loaded, nodes

_LOADER = "flexmeter_gateway.pages"
_LOADER_SOURCE = """
import sys
def _paged(name):
    __import__(name)
    return sys.modules.pop(name)
"""

_MUTABLE = ast.Call | ast.List | ast.Dict | ast.Set | ast.comprehension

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
        if name not in functions or not _can_be_made_again(functions[name][1]):
            raise ValueError(f"{name} cannot be paged; take it off the list")
        found.append(functions[name])
    return found


def page_out(trees: Trees, functions: Mapping[str, Found]) -> None:
    """Gives each module one page, and puts a stub in place of each of its functions."""
    for module, tree in trees.items():
        own = {"_paged", *(f"c{index}" for index in range(len(functions.get(module, ()))))}
        for taken in own.intersection(identifiers(tree)):
            raise ValueError(f"{module}: {taken} is the rewriter's own name; use another")
    bases = [base for node in nodes(ast.ClassDef, *trees.values()) for base in node.bases]
    inherited = {ast.unparse(base).split(".")[-1] for base in bases}
    trees[_LOADER] = ast.parse(_LOADER_SOURCE)
    for number, (module, found) in enumerate(functions.items()):
        tree, name = trees[module], f"_{number}"  # names that the heap holds anyway
        page = trees[name] = ast.Module([], [])
        for index, (owner, function) in enumerate(found):
            # In a class of its own, so that a method's name hides no global.
            page.body.append(ast.ClassDef(f"c{index}", [], [], [function], []))
            call = f"_paged({name!r}).c{index}.{function.name}(*a0, **a1)"
            stub = ast.parse(f"def {function.name}(*a0, **a1): return {call}").body[0]
            owner.body[owner.body.index(function)] = in_place_of(function, stub)
        _call_within_page(found, inherited)
        _move_private_helpers(tree, page)
        needed = loaded(page) - set(top_level_names(page))
        page.body[:0] = [*_imports(module, tree, needed), *ast.parse(f"__name__ = {module!r}").body]
        tree.body.insert(0, ast.ImportFrom(_LOADER, [ast.alias("_paged")], 0))


def _call_within_page(found: Found, inherited: set[str]) -> None:
    """Through its stub, one private method would load the page again for another."""
    for index, (owner, callee) in enumerate(found):
        # Only a short name is known to be used nowhere else, and so never replaced from outside.
        if not (isinstance(owner, ast.ClassDef) and callee.name[1:].isdigit()):
            continue
        callers = [function for each, function in found if each is owner]
        uses = [a for a in nodes(ast.Attribute, owner, *callers) if a.attr == callee.name]
        if owner.name in inherited or any(isinstance(use.ctx, ast.Store) for use in uses):
            continue
        for call in list(nodes(ast.Call, *callers)):
            if ast.unparse(call.func) == f"self.{callee.name}":
                call.args.insert(0, ast.Name("self", ast.Load()))
                call.func = ast.parse(f"c{index}.{callee.name}", mode="eval").body


def _can_be_made_again(node: ast.FunctionDef | ast.Assign) -> bool:
    """Whether it holds nothing that lasts from one call to the next, and needs no class."""
    if isinstance(node, ast.Assign):
        values = [node.value]
    elif node.decorator_list or loaded(node) & {"super", "__class__", "__file__"}:
        return False
    else:
        values = [each for each in node.args.defaults + node.args.kw_defaults if each]
    return not any(nodes(_MUTABLE, *values))


def _move_private_helpers(tree: ast.Module, page: ast.Module) -> None:
    """The functions and tables that only the page uses."""
    for node in reversed(tree.body[:]):
        if isinstance(node, ast.FunctionDef | ast.Assign) and _can_be_made_again(node):
            names = set(top_level_names(ast.Module([node], [])))
            is_private = all(name[0] == "_" and name[1:].isdigit() for name in names)
            others = ast.Module([each for each in tree.body if each is not node], [])
            if is_private and names.isdisjoint(identifiers(others)):
                tree.body.remove(node)
                page.body.insert(0, node)
                return _move_private_helpers(tree, page)
    return None


def _imports(module: str, tree: ast.Module, needed: set[str]) -> Iterator[ast.stmt]:
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) in needed:
                    if isinstance(node, ast.Import):
                        yield ast.Import([alias])
                    elif node.level:
                        raise ValueError(f"{module} cannot be paged with a relative import")
                    else:
                        yield ast.ImportFrom(node.module, [alias], 0)
        else:
            for name in sorted(needed.intersection(top_level_names(ast.Module([node], [])))):
                yield ast.ImportFrom(module, [ast.alias(name)], 0)
