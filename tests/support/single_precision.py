"""Loads `flexmeter` so that every float operation rounds to single precision, as on a Pico.

MicroPython on a PC has doubles, so running there does not show this.
"""

import ast
import functools
import operator
import struct
import sys
from contextlib import contextmanager
from importlib.machinery import PathFinder, SourceFileLoader
from unittest import mock

_FORMAT = struct.Struct("f")
_OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}


def _single(value):
    return _FORMAT.unpack(_FORMAT.pack(value))[0]


def _operate(name, left, right):
    result = getattr(operator, name)(left, right)
    if type(result) is not float:
        return result
    # A board makes floats of whole numbers first, also to divide them.
    return _single(getattr(operator, name)(_single(left), _single(right)))


def _sum(values, start=0):
    return functools.reduce(functools.partial(_operate, "add"), values, start)


class _Round(ast.NodeTransformer):
    def visit_BinOp(self, node):
        return self._call(self.generic_visit(node), "", node.left, node.right) or node

    def visit_AugAssign(self, node):
        old = ast.parse(ast.unparse(node.target), mode="eval").body
        call = self._call(self.generic_visit(node), "i", old, node.value)
        return ast.Assign([node.target], call) if call else node

    def _call(self, node, prefix, *operands):
        if name := _OPERATORS.get(type(node.op).__name__):
            function = ast.Name("_operate", ast.Load())
            return ast.Call(function, [ast.Constant(prefix + name), *operands], [])
        return None


class _Loader(SourceFileLoader):
    def exec_module(self, module):
        tree = _Round().visit(ast.parse(self.get_data(self.path)))
        vars(module).update(_operate=_operate, sum=_sum)
        exec(compile(ast.unparse(ast.fix_missing_locations(tree)), self.path, "exec"), vars(module))

    @classmethod
    def find_spec(cls, name, path, target=None):
        if not name.startswith("flexmeter."):
            return None
        spec = PathFinder.find_spec(name, path)
        spec.loader = cls(name, spec.origin)
        return spec


@contextmanager
def single_precision():
    """Inside, importing a module of `flexmeter` gives its single-precision copy."""
    with (
        mock.patch.dict(sys.modules),
        mock.patch.object(sys, "meta_path", [_Loader, *sys.meta_path]),
    ):
        for name in [name for name in sys.modules if name.partition(".")[0] == "flexmeter"]:
            del sys.modules[name]
        yield
