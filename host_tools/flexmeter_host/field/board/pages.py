"""Leaves seldom-used functions on a board's flash, and loads them for the length of each call.

Such a function works as before, only slower. What every poll calls, and all of control, has to
stay in memory: it also runs at the heap's peak, and must not depend on the flash.
"""

import ast
import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from flexmeter_host.field.board.merge import top_level_names
from flexmeter_host.field.board.places import in_place_of
from flexmeter_host.field.board.syntax import Trees, bindings, identifiers, is_ours, loaded, nodes

_LOADER = "flexmeter_gateway.pages"
_LOADER_SOURCE = """
import sys
def _paged(name):
    __import__(name)
    return sys.modules.pop(name)
"""

_MUTABLE = ast.Call | ast.List | ast.Dict | ast.Set | ast.comprehension


@dataclass
class Page:
    functions: list[tuple[ast.Module | ast.ClassDef, ast.FunctionDef]]  # each with what holds it
    tables: list[ast.Assign]  # that nothing changes, and that only those functions read


def find_pages(tree: ast.Module, names: str) -> list[Page]:
    """By names such as `claim Outbox.__init__ | FIELDS decode`, which shrinking later changes."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    owners: dict[str, ast.Module | ast.ClassDef] = {f"{node.name}.": node for node in classes}
    owners[""] = tree
    functions = {
        prefix + node.name: (owner, node)
        for prefix, owner in owners.items()
        for node in owner.body
        if isinstance(node, ast.FunctionDef)
    }
    tables = {ast.unparse(n.targets[0]): n for n in tree.body if isinstance(n, ast.Assign)}
    pages = []
    for part in names.split("|"):
        pages.append(Page([], []))
        for name in part.split():
            if name in functions and _can_be_made_again(functions[name][1]):
                pages[-1].functions.append(functions[name])
            elif name in tables and name.isupper():
                pages[-1].tables.append(tables[name])
            else:
                raise ValueError(f"{name} cannot be paged; take it off the list")
    return pages


def page_out(trees: Trees, pages: Mapping[str, list[Page]]) -> list[str]:
    """Adds the pages as modules, and puts a stub in place of each of their functions."""
    for module, tree in trees.items():
        most = max((len(page.functions) for page in pages.get(module, ())), default=0)
        own = {"_paged", *(f"c{index}" for index in range(most))}
        for taken in own.intersection(identifiers(tree)):
            raise ValueError(f"{module}: {taken} is the rewriter's own name; use another")
    bases = [base for node in nodes(ast.ClassDef, *trees.values()) for base in node.bases]
    inherited = {ast.unparse(base).split(".")[-1] for base in bases}
    trees[_LOADER] = ast.parse(_LOADER_SOURCE)
    added: Trees = {}
    for module, listed in pages.items():
        tree, first = trees[module], len(added)
        assigned = {a.attr for a in nodes(ast.Attribute, tree) if isinstance(a.ctx, ast.Store)}
        for page in listed:
            name = f"_{len(added)}"  # names that the heap holds anyway
            added[name] = _take_page(page, name, inherited | assigned, is_ours(module))
        made = list(added.values())[first:]
        for page, code in zip(listed, made, strict=True):
            _move_private_helpers(tree, code, page.tables, [each for each in made if each != code])
            _copy_public_tables(tree, code, page.tables)
        # Before the pages take their imports: a private function's stub may have moved into one.
        if is_ours(module):
            tree.body.insert(0, _loader_import())
        for code in made:
            needed = loaded(code) - set(top_level_names(code))
            named = ast.parse(f"__name__ = {module!r}").body if "__name__" in needed else []
            code.body[:0] = [*_imports(module, tree, needed), *named]
    trees |= added
    return list(added)


def _loader_import() -> ast.stmt:
    return ast.ImportFrom(_LOADER, [ast.alias("_paged")], 0)


def _take_page(page: Page, name: str, replaceable: set[str], has_loader: bool) -> ast.Module:
    """A library is imported before the loader exists, so its stubs fetch that when called."""
    for index, (owner, function) in enumerate(page.functions):
        call = f"_paged({name!r}).c{index}(*a0, **a1)"
        fetch = "" if has_loader else ast.unparse(_loader_import()) + "; "
        stub = ast.parse(f"def {function.name}(*a0, **a1): {fetch}return {call}").body[0]
        owner.body[owner.body.index(function)] = in_place_of(function, stub)
    _call_within_page(page, replaceable)
    for index, (_, function) in enumerate(page.functions):
        function.name = f"c{index}"
    return ast.Module([function for _, function in page.functions], [])


def _call_within_page(page: Page, replaceable: set[str]) -> None:
    """Through its stub, one function would load the page again for another.

    `replaceable` names the classes that others inherit from, and the attributes that are assigned.
    """
    functions = [function for _, function in page.functions]
    for index, (owner, callee) in enumerate(page.functions):
        direct = ast.Name(f"c{index}", ast.Load())
        if isinstance(owner, ast.Module):
            inside = [part for each in functions for part in (each.args, *each.body)]
            if callee.name not in {name for _, name in bindings(*inside)}:
                for call in nodes(ast.Call, *functions):
                    call.func = direct if ast.unparse(call.func) == callee.name else call.func
            continue
        callers = [function for each, function in page.functions if each is owner]
        # Only a short name is known to be used nowhere else, and so never replaced from outside.
        if not callee.name[1:].isdigit() or {owner.name, callee.name} & replaceable:
            continue
        for call in list(nodes(ast.Call, *callers)):
            if ast.unparse(call.func) == f"self.{callee.name}":
                call.args.insert(0, ast.Name("self", ast.Load()))
                call.func = direct


def _can_be_made_again(node: ast.FunctionDef | ast.Assign) -> bool:
    """Whether it holds nothing that lasts from one call to the next, and needs no class."""
    if isinstance(node, ast.Assign):
        values = [node.value]
    elif node.decorator_list or loaded(node) & {"super", "__class__", "__file__"}:
        return False
    else:
        values = [each for each in node.args.defaults + node.args.kw_defaults if each]
    return not any(nodes(_MUTABLE, *values))


def _move_private_helpers(
    tree: ast.Module, page: ast.Module, tables: list[ast.Assign], other_pages: list[ast.Module]
) -> None:
    """The functions and tables that only the page uses."""
    for node in reversed(tree.body[:]):
        if isinstance(node, ast.FunctionDef | ast.Assign):
            names = set(top_level_names(ast.Module([node], [])))
            is_private = all(name[0] == "_" and name[1:].isdigit() for name in names)
            if not (is_private and (node in tables or _can_be_made_again(node))):
                continue
            others = ast.Module([each for each in tree.body if each is not node], [])
            if names.isdisjoint({*identifiers(others), *loaded(*other_pages)}):
                tree.body.remove(node)
                page.body.insert(0, node)
                return _move_private_helpers(tree, page, tables, other_pages)
    return None


def _copy_public_tables(tree: ast.Module, page: ast.Module, tables: list[ast.Assign]) -> None:
    """The module keeps its own for those who import it, and merging leaves that out of the heap."""
    for table in reversed(tables):
        if table in tree.body:
            page.body.insert(0, copy.deepcopy(table))
            table.is_paged = True  # type: ignore[attr-defined]


def _imports(module: str, tree: ast.Module, needed: set[str]) -> Iterator[ast.stmt]:
    """A library's page takes even imported names from the library, since we may replace those."""
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom) and is_ours(module):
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
