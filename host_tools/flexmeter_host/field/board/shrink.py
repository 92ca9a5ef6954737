"""Rewrites the gateway's source for a board's heap, just before it is compiled.

MicroPython keeps all code in RAM, and every distinct name in it for good. So this drops what only
a type checker reads, writes constants out where they are used, lets private names and arguments
share a few short ones, and merges modules. Public classes, functions and attributes keep their
names.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from flexmeter_host.field.board.layout import HOSTS, PAGED
from flexmeter_host.field.board.merge import Trees, merge
from flexmeter_host.field.board.pages import find_functions, page_out
from flexmeter_host.field.board.text import declare_names, pool_text

Constants = dict[str, int | float | str | bytes]

_ARITHMETIC = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
_ON_A_BOARD = {"TYPE_CHECKING": False, "sys.implementation.name == 'micropython'": True}


def shrink(
    sources: Mapping[str, str],
    hosts: Mapping[str, Sequence[str]] = HOSTS,
    paged: Mapping[str, str] = PAGED,
) -> dict[str, str]:
    """All of a bundle's own Python files at once, by paths such as `flexmeter/units.py`."""
    trees = {_module(path): _Untyped().visit(ast.parse(text)) for path, text in sources.items()}
    while _drop_unused(trees):
        pass
    _inline_constants(trees)
    _drop_unused(trees)  # the imports that only constants needed
    seldom = {module: find_functions(trees[module], names) for module, names in paged.items()}
    _share_private_names(trees)
    _share_argument_names(trees)
    page_out(trees, seldom)
    merge(trees, hosts)
    for host in hosts:
        pool_text(trees[host])
    for tree in trees.values():
        declare_names(tree)
    paths = {name: name.replace(".", "/") + ".py" for name in trees}
    paths |= {_module(path): path for path in sources}
    return {paths[name]: ast.unparse(_filled(tree)) + "\n" for name, tree in trees.items()}


def _module(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _nodes(kind: Any, *trees: ast.AST) -> Iterator[Any]:
    return (node for tree in trees for node in ast.walk(tree) if isinstance(node, kind))


def _filled(tree: ast.Module) -> ast.Module:
    for node in _nodes((ast.ClassDef, ast.FunctionDef, ast.If), tree):
        node.body = node.body or [ast.Pass()]
    return ast.fix_missing_locations(tree)


class _Untyped(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> Any:
        self.generic_visit(node)
        known = _ON_A_BOARD.get(ast.unparse(node.test))
        return node if known is None else node.body if known else node.orelse

    def visit_Assign(self, node: ast.Assign) -> Any:
        target = ast.unparse(node.targets[0])
        if ast.unparse(node.value) == f"__import__({target!r})":  # written so for the type checker
            return ast.Import([ast.alias(target)])
        return None if target in ("TYPE_CHECKING", "__all__") else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return node.value and self.visit(ast.Assign([node.target], node.value, lineno=node.lineno))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        node.returns = None
        return self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> Any:
        """The compiler leaves out asserts along with line numbers, and umqtt checks with them."""
        error = ast.Raise(ast.Name("AssertionError", ast.Load()))
        return ast.If(ast.UnaryOp(ast.Not(), node.test), [error], [])

    def visit_Expr(self, node: ast.Expr) -> Any:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        return self.generic_visit(node.args[0] if ast.unparse(node.func) == "const" else node)

    def visit_arg(self, node: ast.arg) -> Any:
        return ast.arg(node.arg)


class _Inliner(ast.NodeTransformer):
    def __init__(self, constants: Constants) -> None:
        self._constants = constants

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id not in self._constants or not isinstance(node.ctx, ast.Load):
            return node
        value = self._constants[node.id]
        if isinstance(value, int | float) and value < 0:  # so that `unparse` adds brackets
            return ast.UnaryOp(ast.USub(), ast.Constant(-value))
        return ast.Constant(value)


def _inline_constants(trees: Trees) -> None:
    """A constant keeps its line if it is public and ours, or is read as `module.NAME`."""
    found: dict[str, Constants] = {}

    def constants_of(module: str | None) -> Constants:
        if module not in trees:
            return {}
        if module not in found:
            constants = found[module] = {}
            for node in trees[module].body:
                if isinstance(node, ast.ImportFrom):
                    theirs = constants_of(node.module)
                    names = [alias for alias in node.names if alias.name in theirs]
                    constants.update({a.asname or a.name: theirs[a.name] for a in names})
                elif isinstance(node, ast.Assign):
                    constants.update(_assigned_constants(node, constants))
        return found[module]

    bound_twice = {name for tree in trees.values() for name in _rebound(tree)}
    if clash := bound_twice & {name for module in trees for name in constants_of(module)}:
        raise ValueError(f"constants must be assigned once: {', '.join(sorted(clash))}")
    attributes = {node.attr for node in _nodes(ast.Attribute, *trees.values())}
    imported_late = {
        alias.name
        for tree in trees.values()
        for node in _nodes(ast.ImportFrom, tree)
        if node not in tree.body
        for alias in node.names
    }
    for module, tree in trees.items():
        constants = found[module]
        _Inliner(constants).visit(tree)
        unused = set(constants) - attributes - imported_late
        unused -= {name for name in unused if name[0] != "_" and module.startswith("flexmeter")}
        tree.body = [node for node in tree.body if _trim(node, constants, unused)]


def _assigned_constants(node: ast.Assign, known: Constants) -> Constants:
    target, value = node.targets[0], _Inliner(known).visit(node.value)
    pairs = [(target, value)]
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        pairs = list(zip(target.elts, value.elts, strict=True))
    constants: Constants = {}
    for name, expression in pairs:
        is_literal = all(isinstance(part, _ARITHMETIC) for part in ast.walk(expression))
        if isinstance(name, ast.Name) and name.id.isupper() and is_literal:
            result = eval(ast.unparse(expression))  # numbers, text and operators only
            # Each use of long text would be a copy of it.
            if result is not None and len(repr(result)) <= 20:
                constants[name.id] = result
    return constants


def _rebound(tree: ast.Module) -> set[str]:
    stored = [node.id for node in _nodes(ast.Name, tree) if isinstance(node.ctx, ast.Store)]
    return {name for name in stored if stored.count(name) > 1}


def _trim(node: ast.stmt, constants: Constants, unused: set[str]) -> bool:
    """Takes constants out of an import. False if nothing is left of the statement."""
    if isinstance(node, ast.ImportFrom):
        node.names = [a for a in node.names if (a.asname or a.name) not in constants]
        return bool(node.names)
    if isinstance(node, ast.Assign):
        return not all(
            isinstance(part, ast.Tuple | ast.Store)
            or (isinstance(part, ast.Name) and part.id in unused)
            for target in node.targets
            for part in ast.walk(target)
        )
    return True


def _drop_unused(trees: Trees) -> bool:
    """Drops what nothing names, but not from the gateway, which outside scripts call into."""
    named = {node.attr for node in _nodes(ast.Attribute, *trees.values())}
    named |= {node.name for node in _nodes(ast.alias, *trees.values())}
    named |= {node.value for node in _nodes(ast.Constant, *trees.values())}
    dropped = False
    for module, tree in trees.items():
        if module.startswith("flexmeter_gateway"):
            continue
        used = {node.id for node in _nodes(ast.Name, tree) if isinstance(node.ctx, ast.Load)}
        for node in _nodes(ast.ClassDef, tree):
            kept = [each for each in node.body if _is_called(each, used | named)]
            dropped, node.body = dropped or kept != node.body, kept
        for node in tree.body[:]:
            if isinstance(node, ast.ImportFrom):
                node.names = [alias for alias in node.names if (alias.asname or alias.name) in used]
                is_needed = bool(node.names)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                is_needed = node.name in used | named
            else:
                continue
            if not is_needed:
                tree.body.remove(node)
                dropped = True
    return dropped


def _is_called(node: ast.stmt, named: set[object]) -> bool:
    return not isinstance(node, ast.FunctionDef) or node.name in named or node.name[:2] == "__"


def _name_fields(tree: ast.AST) -> Iterator[tuple[ast.AST, str, str]]:
    """Every place that holds an identifier: the node, its field and the identifier."""
    for node in ast.walk(tree):
        for field in ("id", "attr", "arg", "name", "asname"):
            if isinstance(name := getattr(node, field, None), str):
                yield node, field, name


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def _share_private_names(trees: Trees) -> None:
    """Names stay apart if they meet in one module, or in modules that inherit from each other."""
    as_text = {node.value for node in _nodes(ast.Constant, *trees.values())}
    as_text |= {alias.name for alias in _nodes(ast.alias, *trees.values())}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for family in _families(trees):
        names = {name for module in family for *_, name in _name_fields(trees[module])}
        names = set(filter(_is_private, names - as_text))
        for name in names:
            neighbours[name] |= names
    short: dict[str, str] = {}
    for name in sorted(neighbours, key=lambda name: (-len(neighbours[name]), name)):
        taken = {short.get(other) for other in neighbours[name]}
        short[name] = next(f"_{n}" for n in count() if f"_{n}" not in taken)
    for tree in trees.values():
        for node, field, name in _name_fields(tree):
            setattr(node, field, short.get(name, name))


def _families(trees: Trees) -> Iterator[set[str]]:
    """Each module with those that its classes descend from."""
    homes: dict[str, set[str]] = defaultdict(set)
    for module, tree in trees.items():
        for node in _nodes(ast.ClassDef, tree):
            homes[node.name].add(module)
    for module in trees:
        family, waiting = set(), {module}
        while waiting:
            family |= waiting
            classes = _nodes(ast.ClassDef, *(trees[each] for each in waiting))
            bases = {ast.unparse(base).split(".")[-1] for node in classes for base in node.bases}
            waiting = {home for base in bases for home in homes[base]} - family
        yield family


def _share_argument_names(trees: Trees) -> None:
    """Compiled code names arguments, but no other variable. Those passed by keyword stay."""
    keywords = {node.arg for node in _nodes(ast.keyword, *trees.values())}
    for tree in trees.values():
        functions = list(_nodes(ast.FunctionDef | ast.Lambda, tree))
        for function in functions:  # outer ones first
            body = function.body if isinstance(function.body, list) else [function.body]
            inside = list(_nodes(ast.Name | ast.arg, *body))
            taken = {name for *_, name in _name_fields(function)}
            free = (f"a{n}" for n in count() if f"a{n}" not in taken)
            imported = {alias.asname or alias.name for alias in _nodes(ast.alias, *body)}
            for argument in function.args.args:
                if argument.arg not in keywords | imported | {"self"}:
                    old, argument.arg = argument.arg, next(free)
                    for node in inside:
                        field = "id" if isinstance(node, ast.Name) else "arg"
                        if getattr(node, field) == old:
                            setattr(node, field, argument.arg)
