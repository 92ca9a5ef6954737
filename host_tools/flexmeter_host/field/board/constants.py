"""Writes constants out where they are used: a name costs a board's heap more than a number."""

import ast
from collections import Counter
from collections.abc import Collection
from typing import Any

from flexmeter_host.field.board.syntax import Trees, bindings, is_ours, nodes, refuse, texts

Constants = dict[str, int | float | str | bytes]

_ARITHMETIC = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)


def inline_constants(trees: Trees, variables: Collection[str]) -> None:
    """A constant keeps its line if it is public and ours, or may be read as `module.NAME`."""
    everything = trees.values()
    # Two copies of a value need not be the same object.
    tests = [c for c in nodes(ast.Compare, *everything) if any(nodes(ast.Is | ast.IsNot, *c.ops))]
    operands = [each for test in tests for each in (test.left, *test.comparators)]
    left_alone = {*variables, *(each.id for each in operands if isinstance(each, ast.Name))}
    found: dict[str, Constants] = {}

    def constants_of(module: str | None) -> Constants:
        if module not in trees:
            return {}
        if module not in found:
            constants = found[module] = {}
            for node in trees[module].body:
                if isinstance(node, ast.ImportFrom) and not node.level:
                    theirs = constants_of(node.module)
                    names = [alias for alias in node.names if alias.name in theirs]
                    constants.update({a.asname or a.name: theirs[a.name] for a in names})
                elif isinstance(node, ast.Assign):
                    assigned = _assigned_constants(node, constants)
                    constants.update({k: v for k, v in assigned.items() if k not in left_alone})
        return found[module]

    for module, tree in trees.items():
        counts = Counter(name for _, name in bindings(tree))
        for node, name in bindings(tree):
            if counts[name] > 1 and name in constants_of(module):
                refuse(module, node, f"{name} is a constant, so it must be assigned once")
    read_by_name = {node.attr for node in nodes(ast.Attribute, *everything)} | texts(*everything)
    read_by_name |= {
        alias.name
        for tree in everything
        for node in nodes(ast.ImportFrom, tree)
        if node not in tree.body or node.level
        for alias in node.names
    }
    for module, tree in trees.items():
        constants = constants_of(module)
        _Inliner(constants).visit(tree)
        unused = set(constants) - read_by_name
        public = {name for name in unused if name[0] != "_" and is_ours(module)}
        tree.body = [node for node in tree.body if _trim(node, unused, public)]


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


def _trim(node: ast.stmt, unused: set[str], public: set[str]) -> bool:
    """Takes constants out of an import. False if nothing is left of the statement."""
    if isinstance(node, ast.ImportFrom):
        node.names = [a for a in node.names if (a.asname or a.name) not in unused]
        return bool(node.names)
    if isinstance(node, ast.Assign):
        return not all(
            isinstance(part, ast.Tuple | ast.Store)
            or (isinstance(part, ast.Name) and part.id in unused - public)
            for target in node.targets
            for part in ast.walk(target)
        )
    return True
