"""What the rewriter refuses, because it could not keep its behaviour.

Names are shortened, constants written out, and modules merged, reordered and loaded again. That is
safe only for a program whose names can all be seen in its source, and whose modules do nothing on
import but define things.
"""

import ast
import builtins
from collections.abc import Collection, Iterator

from flexmeter_host.field.board.syntax import (
    Trees,
    bindings,
    bound,
    foreign_attributes,
    is_ours,
    nodes,
    refuse,
)

Faults = Iterator[tuple[ast.AST, str]]

_BY_NAME = ("getattr", "hasattr", "setattr", "delattr")
_SEES_NAMES = {"globals", "locals", "vars", "dir", "eval", "exec", "TYPE_CHECKING", "__all__"}
_SHOWS_NAMES = {"__dict__", "__globals__", "__code__", "__module__", "__qualname__", "__doc__"}
_SHOWS_NAMES |= {"__all__", "__getattribute__", "__getattr__", "__setattr__", "__slots__"}
_DECORATORS = ("property", "staticmethod", "classmethod")
# These give a value and change nothing, so it does not matter when a module calls them.
_PURE = {"bytearray", "bytes", "dict", "frozenset", "getattr", "len", "list", "max", "min"}
_PURE |= {"object", "range", "set", "sorted", "sum", "tuple", "day_number"}


def check_program(trees: Trees, by_name: Collection[str]) -> None:
    """The functions in `by_name` are trusted to build only names that are never shortened."""
    classes = {node.name for node in nodes(ast.ClassDef, *trees.values())} | set(dir(builtins))
    defined = {
        name
        for tree in trees.values()
        for node in tree.body
        if not isinstance(node, ast.Import | ast.ImportFrom)
        for name in bound(node)
    }
    moved = {name.split(".")[-1] for name in trees if is_ours(name)}
    for module, tree in trees.items():
        trusted = [f for f in nodes(ast.FunctionDef, tree) if f"{module}.{f.name}" in by_name]
        for node, why in (
            *_unseen_names(tree, set(nodes(ast.AST, *trusted))),
            *_assignments_from_outside(tree, defined, moved),
            *_unknown_bases(tree, classes),
            *_work_on_import(tree.body),
            *_unknown_forms(tree),
        ):
            refuse(module, node, why)


def _unseen_names(tree: ast.Module, trusted: set[ast.AST]) -> Faults:
    spelled_out = set()
    for call in nodes(ast.Call, tree):
        called = ast.unparse(call.func)
        if call in trusted or (len(call.args) > 1 and isinstance(call.args[1], ast.Constant)):
            spelled_out.add(call.func)
        is_spread = any(keyword.arg is None for keyword in call.keywords)
        if is_spread and called != "dict" and call not in trusted:
            yield call, "arguments are renamed, so pass them one by one, not with **"
        if called == "type" and len(call.args) > 1:
            yield call, "write the class out"
    for name in nodes(ast.Name, tree):
        if name.id in _SEES_NAMES or (name.id in _BY_NAME and name not in spelled_out):
            yield name, f"names are shortened, so {name.id} cannot be used with one that is built"
    for node in nodes(ast.Attribute, tree):
        owner = ast.unparse(node.value)
        is_of_a_class = owner.startswith("type(") or owner.endswith(".__class__")
        if node.attr in _SHOWS_NAMES or (node.attr == "__name__" and not is_of_a_class):
            yield node, f"names are shortened, so {node.attr} cannot be used"
    for place, name in bindings(tree):
        if name in _SHOWS_NAMES or name == "const" and not isinstance(place, ast.alias):
            yield place, f"{name} cannot be defined"
        if name.startswith("__") and not name.endswith("__"):
            yield place, f"{name}: start a private name with one underscore"


def _assignments_from_outside(tree: ast.Module, defined: set[str], modules: set[str]) -> Faults:
    """The object may be a module, whose own code would not see the new value."""
    stored = [(a, a.attr) for a in foreign_attributes(tree) if not isinstance(a.ctx, ast.Load)]
    for call in nodes(ast.Call, tree):
        if ast.unparse(call.func) in ("setattr", "delattr") and len(call.args) > 1:
            stored.append((call, getattr(call.args[1], "value", "")))
    imported = {
        a.asname or a.name for a in nodes(ast.alias, tree) if a.name.split(".")[-1] in modules
    }
    for node, name in stored:
        owner = node.args[0] if isinstance(node, ast.Call) else node.value
        if name in defined or ast.unparse(owner) in imported:
            yield node, f"{name} is a module's own name, and cannot be assigned from outside"


def _unknown_bases(tree: ast.Module, classes: set[str]) -> Faults:
    """Private names are shared between classes that are seen not to be related."""
    aliases = {
        name
        for place, name in bindings(tree)
        if not isinstance(place, ast.ClassDef) and getattr(place, "asname", True)
    }
    for node in nodes(ast.ClassDef, tree):
        for base in node.bases:
            if ast.unparse(base).split(".")[-1] not in classes - aliases:
                yield node, "name a base class by its own name"


def _work_on_import(body: list[ast.stmt]) -> Faults:
    for node in body:
        parts: list[ast.AST] = [node]
        if isinstance(node, ast.FunctionDef):
            parts = [node.args]
        elif isinstance(node, ast.ClassDef | ast.Try | ast.If):
            parts = [getattr(node, "test", ast.Pass())]
            for holder in (node, *getattr(node, "handlers", ())):
                for field in ("body", "orelse", "finalbody"):
                    yield from _work_on_import(getattr(holder, field, []))
        elif isinstance(node, ast.Assign):
            if any(nodes(ast.Attribute | ast.Subscript, *node.targets)):
                yield node, "on import, a module may only define its own names"
        elif not isinstance(node, ast.Import | ast.ImportFrom | ast.Pass):
            yield node, "on import, a module may only define its own names"
        for call in nodes(ast.Call, *parts):
            if ast.unparse(call.func) not in _PURE and not _is_of_text(call.func):
                yield call, f"on import, a module may not call {ast.unparse(call.func)}"


def _is_of_text(method: ast.expr) -> bool:
    owner = getattr(method, "value", None)
    return isinstance(owner, ast.Constant) or getattr(owner, "id", "") == "__file__"


def _unknown_forms(tree: ast.Module) -> Faults:
    for node in nodes(ast.AsyncFunctionDef | ast.Match, tree):
        yield node, "async and match are not supported"
    for node in nodes(ast.alias, tree):
        if node.name == "*":
            yield node, "import each name, not *"
    for node in nodes(ast.FunctionDef | ast.ClassDef, tree):
        for text in map(ast.unparse, node.decorator_list):
            if text not in _DECORATORS and not text.endswith(".setter"):
                yield node, f"@{text} would see shortened names"
    imports = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
    names = [name for node in tree.body for name in bound(node)]
    for node in imports:
        if any(names.count(name) > 1 for name in bound(node)):
            yield node, "an imported name must be assigned once"
