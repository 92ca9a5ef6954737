"""Merges modules that a board always loads together: each costs its heap half a KiB by itself.

A merged module leaves a stub that imports its names back, so a script can still import it. What a
script assigns to such a stub has no effect.
"""

import ast
import builtins
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, count

Trees = dict[str, ast.Module]  # by module name
Symbol = tuple[str, str]  # where it is defined, and its name there; no module for `import name`


def merge(trees: Trees, hosts: Mapping[str, Sequence[str]]) -> None:
    """Each host takes in the modules listed for it, and all of ours that they or it import."""
    nodes = (node for tree in trees.values() for node in ast.walk(tree))
    imported = {node.name for node in nodes if isinstance(node, ast.alias)}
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
            _take(module, trees, origins, taken)
        members = taken[first:]
        names = _names({module: (trees[module], origins[module]) for module in members})
        body: list[ast.stmt] = []
        for module in members:
            renames = {name: names[symbol] for name, symbol in origins[module].items()}
            _Renamer(renames, module).visit(trees[module])
            body += [
                n for n in trees[module].body if not isinstance(n, ast.Import | ast.ImportFrom)
            ]
            public = [name for name in renames if name[0] != "_" or name.endswith("__")]
            trees[module].body = [_import((host, renames[name]), name) for name in public]
        imports = [_import(s, name) for s, name in names.items() if s[0] not in members]
        trees[host].body = imports + body
        moved |= {symbol: (host, name) for symbol, name in names.items() if symbol[0] in members}
    redirector = _Redirector({(m, n): moved.get(s) for m in taken for n, s in origins[m].items()})
    for module, tree in trees.items():
        redirector.visit(tree)
        tree.body[:0] = constants[module]


def _take_out_constants(tree: ast.Module, imported: set[str]) -> list[ast.stmt]:
    """Those that no module reads. They are for scripts, so they stay in the stub."""
    names = [*_identifiers(tree), *imported]
    found: list[ast.stmt] = [
        node
        for node in tree.body
        if isinstance(node, ast.Assign)
        and not any(_identifiers(node.value))
        and all(name.isupper() and names.count(name) == 1 for name in _bound(node))
    ]
    tree.body = [node for node in tree.body if node not in found]
    return found


def top_level_names(tree: ast.Module) -> Iterator[str]:
    return (name for node in tree.body for name in _bound(node))


def _bindings(module: str, tree: ast.Module) -> Iterator[tuple[str, Symbol]]:
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            source = getattr(node, "module", "")
            yield from ((alias.asname or alias.name, (source, alias.name)) for alias in node.names)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, (module, node.name)
        else:
            yield from ((name, (module, name)) for name in _bound(node))


def _bound(node: ast.AST) -> Iterator[str]:
    """The names that a statement binds in the scope in which it stands."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif isinstance(node, ast.alias):
        yield node.asname or node.name
    elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler) and node.name:
        yield node.name
    if not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            if not (isinstance(node, ast.comprehension) and child is node.target):
                yield from _bound(child)


def _take(
    module: str, trees: Trees, origins: Mapping[str, Mapping[str, Symbol]], taken: list[str]
) -> None:
    """Adds a module after those that it needs."""
    if module not in taken:
        for source, name in origins[module].values():
            if source != module and source.startswith("flexmeter") and name in origins[source]:
                _take(source, trees, origins, taken)
        taken.append(module)


def _names(members: Mapping[str, tuple[ast.Module, Mapping[str, Symbol]]]) -> dict[Symbol, str]:
    """A name for each global of the merged module: its own, unless that would mean another."""
    in_use = {module: set(_identifiers(tree)) for module, (tree, _) in members.items()}
    users: dict[Symbol, list[tuple[str, str]]] = {}
    for module, (_, origins) in reversed(list(members.items())):  # the host's own come first
        for name, symbol in origins.items():
            users.setdefault(symbol, []).append((module, name))
    names: dict[Symbol, str] = {}
    taken = set(dir(builtins))
    for symbol, uses in users.items():
        names[symbol] = next(
            name
            for name in chain([symbol[1]], (f"_{number}" for number in count()))
            if name not in taken and all(name == old or name not in in_use[m] for m, old in uses)
        )
        taken.add(names[symbol])
    return names


def _identifiers(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        for field in ("id", "arg", "name", "asname"):
            if isinstance(name := getattr(node, field, None), str):
                yield name


def _import(symbol: Symbol, name: str) -> ast.stmt:
    alias = ast.alias(symbol[1], None if name == symbol[1] else name)
    return ast.ImportFrom(symbol[0], [alias], 0) if symbol[0] else ast.Import([alias])


class _Renamer(ast.NodeTransformer):
    """Renames a module's globals, and not the locals that hide them."""

    def __init__(self, renames: Mapping[str, str], module: str) -> None:
        self._renames, self._module = renames, module

    def visit_Module(self, node: ast.Module) -> ast.AST:
        for child in node.body:
            if isinstance(child, ast.FunctionDef | ast.ClassDef):
                child.name = self._renames[child.name]
            elif not isinstance(child, ast.Import | ast.ImportFrom) and self._imports(child):
                # Such as the `try` around a module that only CPython has.
                self._refuse(name for name in _bound(child) if self._renames[name] != name)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == "__name__":
            return ast.Constant(self._module)
        return ast.Name(self._renames.get(node.id, node.id), node.ctx)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        self._refuse(iter(node.names))
        return node

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        fields = (
            name for each in node.body if isinstance(each, ast.Assign) for name in _bound(each)
        )
        self._refuse(name for name in fields if self._renames.get(name, name) != name)
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.Lambda) -> ast.AST:
        body = node.body if isinstance(node.body, list) else [node.body]
        hidden = {name for each in body for name in _bound(each)}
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
        return any(isinstance(each, ast.alias | ast.FunctionDef) for each in ast.walk(node))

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
            found.append(_import(self._moved.get(symbol) or symbol, alias.asname or alias.name))
        return found
