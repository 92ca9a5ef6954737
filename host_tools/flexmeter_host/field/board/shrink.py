"""Rewrites the gateway's source for a board's heap, just before it is compiled.

MicroPython keeps all code in RAM, and every distinct name in it for good. So this drops what only
a type checker reads, writes constants out where they are used, lets private names and arguments
share a few short ones, and merges modules. Public names can still be imported, and attributes keep
theirs. It keeps a program's behaviour, or raises `ValueError` with the line and the cure.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

from flexmeter_host.field.board.constants import inline_constants
from flexmeter_host.field.board.layout import BY_NAME, HOSTS, KEPT_NAMES, PAGED, PASSING
from flexmeter_host.field.board.merge import merge
from flexmeter_host.field.board.names import share_argument_names, share_private_names
from flexmeter_host.field.board.pages import find_pages, page_out
from flexmeter_host.field.board.places import Places, in_place_of, mark_places, places_of
from flexmeter_host.field.board.refusals import check_program
from flexmeter_host.field.board.syntax import Trees, bound, is_ours, loaded, nodes, refuse, texts
from flexmeter_host.field.board.text import (
    declare_names,
    drop_class_origins,
    pool_passing_text,
    pool_text,
)

_ON_A_BOARD = {"TYPE_CHECKING": False, "sys.implementation.name == 'micropython'": True}
_CALLED_BY_FIRMWARE = {"read", "readinto", "write", "ioctl"}


def shrink(
    sources: Mapping[str, str],
    hosts: Mapping[str, Sequence[str]] = HOSTS,
    paged: Mapping[str, str] = PAGED,
) -> dict[str, str]:
    """All of a bundle's own Python files at once, by paths such as `flexmeter/units.py`."""
    return rewrite(sources, hosts, paged)[0]


def rewrite(
    sources: Mapping[str, str],
    hosts: Mapping[str, Sequence[str]] = HOSTS,
    paged: Mapping[str, str] = PAGED,
) -> tuple[dict[str, str], Places]:
    """`shrink`, and where each of its lines came from."""
    trees = {_module(path): _parse(path, text) for path, text in sources.items()}
    while _drop_unused(trees):
        pass
    check_program(trees, BY_NAME)
    inline_constants(trees, KEPT_NAMES)
    seldom = {module: find_pages(trees[module], names) for module, names in paged.items()}
    share_private_names(trees, KEPT_NAMES)
    share_argument_names(trees, KEPT_NAMES)
    pages = page_out(trees, seldom)
    merge(trees, hosts, pages, KEPT_NAMES)
    passing = [*pages, *(module for module in trees if module in PASSING)]
    pool_passing_text(trees, passing)
    for host in (host for host in hosts if host not in passing):
        pool_text(trees[host])
        drop_class_origins(trees[host])
    paths = {name: name.replace(".", "/") + ".py" for name in trees}
    paths |= {_module(path): path for path in sources}
    written, places = {}, {}
    for name, tree in trees.items():
        declare_names(tree)
        text = written[paths[name]] = ast.unparse(_filled(tree)) + "\n"
        places[paths[name]] = places_of(tree, text)
    return written, places


def _module(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _parse(path: str, text: str) -> ast.Module:
    tree = ast.parse(text)
    mark_places(tree, path)
    for node in nodes(ast.Global, tree):
        refuse(_module(path), node, "with `global` it cannot be merged or paged; use an object")
    untyped: ast.Module = _Untyped().visit(tree)
    return untyped


def _filled(tree: ast.Module) -> ast.Module:
    for node in nodes(ast.stmt | ast.ExceptHandler, tree):
        if getattr(node, "body", None) == []:
            node.body = [ast.Pass()]
        if isinstance(node, ast.Try) and not (node.handlers or node.finalbody):
            node.finalbody = [ast.Pass()]
    return ast.fix_missing_locations(tree)


class _Untyped(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> Any:
        self.generic_visit(node)
        known = _ON_A_BOARD.get(ast.unparse(node.test))
        return node if known is None else node.body if known else node.orelse

    def visit_Assign(self, node: ast.Assign) -> Any:
        target, value = " = ".join(map(ast.unparse, node.targets)), ast.unparse(node.value)
        if value == f"__import__({target!r})" and target.isidentifier():  # so for the type checker
            return in_place_of(node, ast.Import([ast.alias(target)]))
        is_for_tools = target == "__all__" or (target, value) == ("TYPE_CHECKING", "False")
        return None if is_for_tools else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return node.value and self.visit(in_place_of(node, ast.Assign([node.target], node.value)))

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        node.returns = None
        return self.generic_visit(node)

    def visit_Assert(self, node: ast.Assert) -> Any:
        """The compiler leaves asserts out, and umqtt checks with them."""
        error = ast.Call(ast.Name("AssertionError", ast.Load()), [node.msg] if node.msg else [], [])
        check = ast.If(ast.UnaryOp(ast.Not(), node.test), [ast.Raise(error)], [])
        return self.generic_visit(in_place_of(node, check))

    def visit_Expr(self, node: ast.Expr) -> Any:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        return self.generic_visit(node.args[0] if ast.unparse(node.func) == "const" else node)

    def visit_arg(self, node: ast.arg) -> Any:
        node.annotation = None
        return node


def _drop_unused(trees: Trees) -> bool:
    """Drops from the libraries what nothing names. Of ours all stays, for scripts to call."""
    named = {node.attr for node in nodes(ast.Attribute, *trees.values())} | texts(*trees.values())
    named |= _CALLED_BY_FIRMWARE
    imports = {module: _imported_names(tree) for module, tree in trees.items()}
    dropped = False
    for module, tree in trees.items():
        if is_ours(module):
            continue
        imported = {name for other in trees if other != module for name in imports[other]}
        if module.split(".")[-1] not in {name.split(".")[-1] for name in imported}:
            dropped, tree.body = dropped or bool(tree.body), []
        used = loaded(tree) | named | imported
        for node in nodes(ast.ClassDef, tree):
            kept = [each for each in node.body if _is_called(each, used)]
            dropped, node.body = dropped or kept != node.body, kept
        for node in tree.body[:]:
            if isinstance(node, ast.ImportFrom):
                node.names = [alias for alias in node.names if (alias.asname or alias.name) in used]
                is_needed = bool(node.names)
            else:
                is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Assign)
                is_needed = not is_definition or not used.isdisjoint(bound(node))
            if not is_needed:
                tree.body.remove(node)
                dropped = True
    return dropped


def _imported_names(tree: ast.Module) -> set[str]:
    """Of modules, and of what is taken from them."""
    found = nodes(ast.alias | ast.ImportFrom, tree)
    return {node.name if isinstance(node, ast.alias) else node.module or "" for node in found}


def _is_called(node: ast.stmt, named: set[str]) -> bool:
    return not isinstance(node, ast.FunctionDef) or node.name in named or node.name[:2] == "__"
