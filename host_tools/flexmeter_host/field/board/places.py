"""Where each line of a bundle's rewritten code came from, to read a board's tracebacks by."""

import ast
import json
import re
import zlib
from collections.abc import Mapping
from functools import cache
from itertools import accumulate
from typing import Any

from flexmeter_gateway.ports.board.boot.flexmeter_mount import MOUNT
from flexmeter_host.field.board.syntax import nodes

Place = tuple[str, str, int]  # the source file, the function with its class, and the line
Places = Mapping[str, list[Place | None]]  # by rewritten file, and by its lines

FRAME = re.compile(rf'File "{MOUNT}/([\w/]+)\.mpy", line (\d{{1,6}}), in [\w<>]+')


def mark_places(node: ast.AST, path: str, scope: str = "") -> None:
    """The marks stay with statements wherever the rewriter moves them."""
    for child in ast.iter_child_nodes(node):
        inner = scope
        if isinstance(child, ast.FunctionDef | ast.ClassDef):
            inner = f"{scope}.{child.name}".lstrip(".")
        if isinstance(child, ast.stmt):
            child.place = (path, inner or "<module>", child.lineno)  # type: ignore[attr-defined]
        mark_places(child, path, inner)


def in_place_of(old: ast.stmt, new: Any) -> Any:
    for node in nodes(ast.stmt, new):
        node.place = getattr(old, "place", None)
    return ast.copy_location(new, old)


def places_of(tree: ast.Module, text: str) -> list[Place | None]:
    """`text` is the tree as it was written out."""
    places: list[Place | None] = [None] * text.count("\n")
    for marked, written in zip(
        nodes(ast.stmt, tree), nodes(ast.stmt, ast.parse(text)), strict=True
    ):
        places[written.lineno - 1] = getattr(marked, "place", None)
    return places


def pack_places(places: Places) -> bytes:
    """As steps from one line to the next, which is a quarter of the size on a board's flash."""
    scopes: dict[tuple[str, str], int] = {}
    files = {}
    for name, lines in sorted(places.items()):
        rows = [(scopes.setdefault(p[:2], len(scopes) + 1), p[2]) if p else (0, 0) for p in lines]
        columns = ([0, *column] for column in zip(*rows, strict=True))
        files[name] = [[b - a for a, b in zip(each, each[1:], strict=False)] for each in columns]
    return zlib.compress(json.dumps([list(scopes), files], separators=(",", ":")).encode(), 9)


def translate(text: str, packed: bytes) -> str:
    """Puts every frame of a traceback in the source's names and lines."""
    scopes, files = json.loads(zlib.decompressobj().decompress(packed, 1 << 22))

    @cache
    def rows_of(name: str) -> list[tuple[int, ...]]:
        return list(zip(*map(accumulate, files.get(name, ())), strict=True))

    def frame(match: re.Match[str]) -> str:
        rows = rows_of(match[1] + ".py")
        scope, line = rows[int(match[2]) - 1] if 0 < int(match[2]) <= len(rows) else (0, 0)
        if not scope:
            return match[0]
        path, function = scopes[scope - 1]
        return f'File "{path}", line {line}, in {function}'

    return FRAME.sub(frame, text)
