"""What the rewriter's steps ask of a syntax tree."""

import ast
from collections.abc import Iterator
from functools import cache
from typing import Any, NoReturn

Trees = dict[str, ast.Module]  # by module name
Function = ast.FunctionDef | ast.Lambda


def is_ours(module: str) -> bool:
    return module.startswith("flexmeter")


def nodes(kind: Any, *trees: ast.AST) -> Iterator[Any]:
    """In the order of `ast.walk`, which is slower and also gives each `ctx`."""
    for tree in trees:
        found = [tree]
        for node in found:
            for field in _with_nodes(node._fields):
                child = getattr(node, field, None)
                if isinstance(child, list):
                    found += [each for each in child if isinstance(each, ast.AST)]
                elif isinstance(child, ast.AST):
                    found.append(child)
            if isinstance(node, kind):
                yield node


@cache
def _with_nodes(fields: tuple[str, ...]) -> tuple[str, ...]:
    """Those of a node's `fields` that may hold a node worth finding."""
    if fields == ast.Constant._fields:
        return ()
    return tuple(field for field in fields if field not in ("ctx", "id", "attr", "type_comment"))


def body_of(function: Function) -> list[Any]:
    return function.body if isinstance(function.body, list) else [function.body]


def loaded(*trees: ast.AST) -> set[str]:
    return {name.id for name in nodes(ast.Name, *trees) if isinstance(name.ctx, ast.Load)}


def texts(*trees: ast.AST) -> set[str]:
    return {node.value for node in nodes(ast.Constant, *trees) if isinstance(node.value, str)}


def identifiers(tree: ast.AST) -> Iterator[str]:
    """Every name of a variable, where it is bound and where it is used."""
    for node in nodes(ast.AST, tree):
        for field in ("id", "arg", "name", "asname"):
            if isinstance(name := getattr(node, field, None), str):
                yield name


def bindings(*trees: ast.AST) -> Iterator[tuple[ast.AST, str]]:
    """Each place that gives a name a value or takes it away, in whatever scope."""
    for node in nodes(ast.AST, *trees):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            yield node, node.id
        elif isinstance(node, ast.arg):
            yield node, node.arg
        elif isinstance(node, ast.alias):
            yield node, node.asname or node.name
        elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler) and node.name:
            yield node, node.name
        elif isinstance(node, ast.Nonlocal):
            yield from ((node, name) for name in node.names)


def bound(node: ast.AST) -> Iterator[str]:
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
                yield from bound(child)


def foreign_attributes(*trees: ast.AST) -> Iterator[ast.Attribute]:
    """Those of any object but the `self` of a method that keeps it as it was given."""
    own: set[ast.AST] = set()
    for owner in nodes(ast.ClassDef, *trees):
        for method in owner.body:
            if isinstance(method, ast.FunctionDef) and _takes_self(method):
                found = nodes(ast.Attribute, method)
                own |= {node for node in found if ast.unparse(node.value) in ("self", "super()")}
    return (node for node in nodes(ast.Attribute, *trees) if node not in own)


def _takes_self(method: ast.FunctionDef) -> bool:
    is_static = "staticmethod" in loaded(*method.decorator_list)
    given = [node for node, name in bindings(method) if name == "self"]
    return not is_static and given == method.args.args[:1]


def refuse(module: str, node: ast.AST, why: str) -> NoReturn:
    raise ValueError(f"{module}, line {getattr(node, 'lineno', 1)}: {why}")
