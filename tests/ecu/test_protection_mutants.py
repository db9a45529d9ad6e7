"""Each one-line bug that can be made by changing an operator or dropping a statement fails a test of the module."""

import ast
import copy
import types
from pathlib import Path

import numpy as np
import pytest

from emulator.ecu import protection
from tests.ecu import test_protection

pytestmark = pytest.mark.slow

SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.BitAnd: ast.BitOr,
    ast.Lt: ast.Gt,
    ast.Gt: ast.Lt,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
TESTS = [test for name, test in vars(test_protection).items() if name.startswith("test_")]
FUNCTIONS = [
    node
    for node in ast.parse(Path(protection.__file__).read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef)
]


def mutate(node):
    """Put one bug into the node, if it is of a kind that takes one."""
    if type(getattr(node, "op", None)) in SWAPS:
        node.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.Compare):
        node.ops[-1] = SWAPS[type(node.ops[-1])]()
    elif isinstance(node, ast.Name) and node.id in ("min", "max", "abs"):
        node.id = {"min": "max", "max": "min", "abs": "float"}[node.id]
    elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Attribute):
        node.value = ast.copy_location(
            ast.Attribute(node.targets[0].value, node.targets[0].attr, ast.Load()), node
        )
    else:
        return False
    return True


def as_python(*functions):
    """Define the functions, uncompiled, in a copy of the module."""
    module = types.ModuleType("copy")
    vars(module).update(vars(protection), compiled=lambda same: same, outlined=lambda same: same)
    exec(compile(ast.Module(list(functions), []), "copy", "exec"), vars(module))
    return module


def is_caught(module):
    for test in TESTS:
        try:
            with np.errstate(all="ignore"):
                test(module)
        except (AssertionError, ArithmeticError, StopIteration):
            TESTS.insert(0, TESTS.pop(TESTS.index(test)))  # the next bug is nearby
            return True
    return False


def test_every_mutant_is_caught():
    assert not is_caught(as_python(*FUNCTIONS))
    survivors, count = [], 0
    for node in (node for function in FUNCTIONS for node in ast.walk(function)):
        sound = {key: copy.copy(value) if key == "ops" else value for key, value in vars(node).items()}
        if mutate(node):
            count += 1
            if not is_caught(as_python(*FUNCTIONS)):
                survivors.append(f"line {node.lineno}, column {node.col_offset}: {ast.unparse(node)}")
            vars(node).update(sound)
    assert count > 100 and not survivors, "\n".join(survivors)
