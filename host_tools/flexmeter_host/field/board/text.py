"""Lays out a module's text and names so that MicroPython keeps them in the least heap."""

import ast
import builtins
from collections import Counter
from collections.abc import Callable, Collection
from keyword import iskeyword

from flexmeter_host.field.board.syntax import Trees, bound, identifiers, nodes, texts

_POOL = "_text"
_INTERNED_LENGTH = 10  # the compiler keeps text up to this long as it keeps a name
_SHORT_INDEXES = 126


def pool_text(tree: ast.Module) -> None:
    """Cuts the functions' long text from one string: each string of its own costs 50 bytes more."""
    pool = _Pool(tree, lambda text: len(text) > _INTERNED_LENGTH and not _is_word(text))
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            node.body = [pool.visit(each) for each in node.body]
    pool.declare()


def pool_passing_text(trees: Trees, passing: Collection[str]) -> None:
    """Short text stays in the heap for good, like a name. Cut from a string, it goes with that.

    So that is done in the `passing` modules, for text that no other module would bring in anyway.
    """
    staying = [tree for module, tree in trees.items() if module not in passing]
    held = texts(*staying) | {node.attr for node in nodes(ast.Attribute, *trees.values())}
    held |= {node.arg for node in nodes(ast.keyword, *trees.values())} | set(trees)
    for module in passing:
        pool = _Pool(trees[module], lambda text: len(text) > 1 and text not in held)
        pool.visit(trees[module])
        pool.declare()


def declare_names(tree: ast.Module) -> None:
    """Starts the module with a branch that never runs, and that is freed after the import.

    The first names that the compiler meets take one byte a use and later ones two. And text that
    it has met as a name is kept as one.
    """
    uses: Counter[str] = Counter()
    words: set[str] = set()
    outer = {name for node in tree.body for name in bound(node)} | set(dir(builtins))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            uses[node.attr] += 1
        elif isinstance(node, ast.arg):  # a function's head names its arguments
            uses[node.arg] += 1
        elif isinstance(node, ast.Name) and node.id in outer:
            uses[node.id] += 1
        elif isinstance(node, ast.Constant) and _is_word(node.value):
            uses[str(node.value)] += 1
            words.add(str(node.value))
    names = [name for name, _ in uses.most_common(_SHORT_INDEXES)]
    names = names if len(uses) > _SHORT_INDEXES else []
    names += sorted(word for word in words if len(word) > _INTERNED_LENGTH)
    if names:
        tree.body[:0] = ast.parse(f"if not __name__: {', '.join(names)}").body


def drop_class_origins(tree: ast.Module) -> None:
    """The compiler gives a class two entries that say where it is from. Methods get their room."""
    for node in nodes(ast.ClassDef, tree):
        node.body[:0] = ast.parse("del __module__, __qualname__").body


def _is_word(value: object) -> bool:
    return isinstance(value, str) and value.isidentifier() and not iskeyword(value)


class _Pool(ast.NodeTransformer):
    def __init__(self, tree: ast.Module, takes: Callable[[str], bool]) -> None:
        if _POOL in identifiers(tree):
            raise ValueError(f"{_POOL} is the rewriter's own name; use another")
        self._tree, self._takes, self._text = tree, takes, ""

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        value = node.value
        if not isinstance(value, str) or not self._takes(value):
            return node
        if value not in self._text:
            self._text += value
        start = self._text.index(value)
        return ast.parse(f"{_POOL}[{start}:{start + len(value)}]", mode="eval").body

    def declare(self) -> None:
        if self._text:
            text = ast.Constant(self._text.ljust(_INTERNED_LENGTH + 1) + " ")
            self._tree.body.insert(0, ast.Assign([ast.Name(_POOL, ast.Store())], text))
