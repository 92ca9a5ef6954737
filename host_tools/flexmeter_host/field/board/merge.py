"""Merges modules that a board always loads together: each costs its heap half a KiB by itself.

A merged module leaves a stub that imports its names back, so a script can still import it. What
only scripts use stays in the stub. What a script assigns to a stub has no effect.
"""

import ast
import builtins
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, count

from flexmeter_host.field.board.names import borrow_names, use_borrowed_names
from flexmeter_host.field.board.places import in_place_of
from flexmeter_host.field.board.syntax import (
    Trees,
    body_of,
    bound,
    identifiers,
    is_ours,
    loaded,
    nodes,
    texts,
)

Symbol = tuple[str, str]  # where it is defined, and its name there; no module for `import name`


def merge(
    trees: Trees, hosts: Mapping[str, Sequence[str]], pages: Sequence[str], kept: Collection[str]
) -> None:
    """Each host takes in the modules listed for it, and all of ours that they or it import."""
    imported = {node.name for node in nodes(ast.alias, *trees.values())}
    held_anyway = texts(*trees.values()) | {n.attr for n in nodes(ast.Attribute, *trees.values())}
    named = imported | held_anyway
    variables = [set(identifiers(tree)) for tree in trees.values()]
    outer = {name for tree in trees.values() for name in top_level_names(tree)}
    borrowed: dict[Symbol, str] = {}
    constants = {module: _take_out_constants(tree, imported) for module, tree in trees.items()}
    bindings = {module: dict(_bindings(module, tree)) for module, tree in trees.items()}

    def origin(symbol: Symbol) -> Symbol:
        found = bindings.get(symbol[0], {}).get(symbol[1], symbol)
        return symbol if found == symbol else origin(found)

    origins = {
        module: {name: origin(symbol) for name, symbol in names.items()}
        for module, names in bindings.items()
    }
    moved: dict[Symbol, Symbol] = {}
    taken: list[str] = []
    for host, roots in hosts.items():
        first = len(taken)
        for module in (*roots, host):
            _take(module, origins, taken)
        members = taken[first:]
        stubs = {module: _take_out_unused(trees[module], named) for module in members[:-1]}
        for module, unused in stubs.items():
            for name in top_level_names(ast.Module(unused, [])):
                del origins[module][name]
        guests = {module: trees[module] for module in members[:-1]}
        borrowed |= borrow_names(
            guests, variables, {*held_anyway, *kept}, {*outer, *borrowed.values()}
        )
        names = _names({module: (trees[module], origins[module]) for module in members}, borrowed)
        body: list[ast.stmt] = []
        for module in members:
            renames = {name: names[symbol] for name, symbol in origins[module].items()}
            _Renamer(renames, module).visit(trees[module])
            body += [
                n for n in trees[module].body if not isinstance(n, ast.Import | ast.ImportFrom)
            ]
            unused = stubs.get(module, [])
            shown = [
                n for n in renames if not re.fullmatch(r"_\d+", n) or n in named | loaded(*unused)
            ]
            trees[module].body = [_import((host, renames[name]), name) for name in shown] + unused
        imports = [_import(s, name) for s, name in names.items() if s[0] not in members]
        for symbol in names:
            if symbol[0] in stubs and symbol[1] in top_level_names(
                ast.Module(stubs[symbol[0]], [])
            ):
                raise ValueError(f"{symbol[1]} cannot be paged, since other modules read it")
        trees[host].body = imports + body
        moved |= {symbol: (host, name) for symbol, name in names.items() if symbol[0] in members}
    redirector = _Redirector({(m, n): moved.get(s) for m in taken for n, s in origins[m].items()})
    for module, tree in trees.items():
        redirector.visit(tree)
        tree.body[:0] = constants[module]
    for page in pages:
        use_borrowed_names(trees[page], set(borrowed.values()))


def _take_out_constants(tree: ast.Module, imported: set[str]) -> list[ast.stmt]:
    """Those that no module reads. They are for scripts, so they stay in the stub."""
    names = [*identifiers(tree), *imported]
    found: list[ast.stmt] = [
        node
        for node in tree.body
        if isinstance(node, ast.Assign)
        and not any(identifiers(node.value))
        and all(name.isupper() and names.count(name) == 1 for name in bound(node))
    ]
    tree.body = [node for node in tree.body if node not in found]
    return found


def _take_out_unused(tree: ast.Module, named: set[str]) -> list[ast.stmt]:
    """The functions and classes that the program does not use, and tables that a page has too."""
    for node in tree.body:
        is_unnamed = isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name not in named
        if is_unnamed or hasattr(node, "is_paged"):
            others = [each for each in tree.body if each is not node]
            if next(bound(node)) not in identifiers(ast.Module(others, [])):
                tree.body = others
                return [*_take_out_unused(tree, named), node]
    return []


def top_level_names(tree: ast.Module) -> Iterator[str]:
    return (name for node in tree.body for name in bound(node))


def _bindings(module: str, tree: ast.Module) -> Iterator[tuple[str, Symbol]]:
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            source = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or "")
            yield from ((alias.asname or alias.name, (source, alias.name)) for alias in node.names)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, (module, node.name)
        else:
            yield from ((name, (module, name)) for name in bound(node))


def _take(
    module: str, origins: Mapping[str, Mapping[str, Symbol]], taken: list[str], *needed_by: str
) -> None:
    """Adds a module after those that it needs."""
    if module in needed_by:
        raise ValueError(f"{module} cannot be merged for a board: it imports itself in a circle")
    if module not in taken:
        for source, name in origins[module].values():
            if source != module and is_ours(source) and name in origins[source]:
                _take(source, origins, taken, module, *needed_by)
        taken.append(module)


def _names(
    members: Mapping[str, tuple[ast.Module, Mapping[str, Symbol]]], borrowed: Mapping[Symbol, str]
) -> dict[Symbol, str]:
    """A name for each global of the merged module: its usual, unless that would mean another."""
    in_use = {module: set(identifiers(tree)) for module, (tree, _) in members.items()}
    users: dict[Symbol, list[tuple[str, str]]] = {}
    for module, (_, origins) in reversed(list(members.items())):  # the host's own come first
        for name, symbol in origins.items():
            users.setdefault(symbol, []).append((module, name))
    names: dict[Symbol, str] = {}
    taken = set(dir(builtins))
    for symbol, uses in users.items():
        names[symbol] = next(
            name
            for name in chain([borrowed.get(symbol, symbol[1])], (f"_{n}" for n in count()))
            if name not in taken and all(name == old or name not in in_use[m] for m, old in uses)
        )
        taken.add(names[symbol])
    return names


def _import(symbol: Symbol, name: str) -> ast.stmt:
    alias = ast.alias(symbol[1], None if name == symbol[1] else name)
    return ast.ImportFrom(symbol[0], [alias], 0) if symbol[0] else ast.Import([alias])


class _Renamer(ast.NodeTransformer):
    """Renames a module's globals, and not the locals that hide them."""

    def __init__(self, renames: Mapping[str, str], module: str) -> None:
        self._renames, self._module = renames, module

    def visit_Module(self, node: ast.Module) -> ast.AST:
        for child in node.body:
            if isinstance(child, ast.FunctionDef):
                child.name = self._renames[child.name]
            elif isinstance(child, ast.ClassDef):  # errors show its name
                self._refuse(name for name in [child.name] if self._renames[name] != name)
            elif not isinstance(child, ast.Import | ast.ImportFrom) and self._imports(child):
                # Such as the `try` around a module that only CPython has.
                self._refuse(name for name in bound(child) if self._renames[name] != name)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == "__name__":
            return ast.Constant(self._module)
        self._refuse(name for name in [node.id] if name == "__file__")
        return ast.Name(self._renames.get(node.id, node.id), node.ctx)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        self._refuse("its relative import" for _ in range(node.level))
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
        rest: list[ast.AST] = [each for each in node.body if each not in methods]
        rest += [part for each in methods for part in (each.args, *each.decorator_list)]
        fields = [name for each in rest for name in bound(each)]
        fields += sorted(loaded(*rest) & {each.name for each in methods})
        self._refuse(name for name in fields if self._renames.get(name, name) != name)
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.Lambda) -> ast.AST:
        hidden = {name for each in body_of(node) for name in bound(each)}
        hidden |= {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        inner = _Renamer({k: v for k, v in self._renames.items() if k not in hidden}, self._module)
        self.visit(node.args)
        if isinstance(node, ast.Lambda):
            node.body = inner.visit(node.body)
        else:
            node.decorator_list = [self.visit(each) for each in node.decorator_list]
            node.body = [inner.visit(each) for each in node.body]
        return node

    visit_Lambda = visit_FunctionDef

    def _imports(self, node: ast.AST) -> bool:
        return any(nodes(ast.alias | ast.FunctionDef | ast.ClassDef | ast.ExceptHandler, node))

    def _refuse(self, names: Iterator[str]) -> None:
        for name in names:
            raise ValueError(f"{self._module} cannot be merged for a board; rename {name}")


class _Redirector(ast.NodeTransformer):
    """Imports from the host at once, so that no stub has to be loaded."""

    def __init__(self, moved: Mapping[Symbol, Symbol | None]) -> None:
        self._moved = moved

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.stmt]:
        found: list[ast.stmt] = []
        for alias in node.names:
            symbol = ("." * node.level + (node.module or ""), alias.name)
            new = _import(self._moved.get(symbol) or symbol, alias.asname or alias.name)
            found.append(in_place_of(node, new))
        return found
