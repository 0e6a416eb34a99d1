"""Rules that keep a kernel's rounding the same in every process; `hapcnp_core/jit.py` gives the reasons."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def compiled_by(*decorators):
    functions = [
        (path, node)
        for path in ROOT.glob("hapcnp*/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef) and set(decorators) & set(map(ast.unparse, node.decorator_list))
    ]
    assert functions
    return functions


def test_no_kernel_calls_a_vector_kernel():
    vector = compiled_by("vector_kernel")
    for path, caller in compiled_by("kernel", "vector_kernel", "inlined", "helper", "vector_helper"):
        visible = {callee.name for home, callee in vector if home == path or not callee.name.startswith("_")}
        called = {ast.unparse(node.func).split(".")[-1] for node in ast.walk(caller) if isinstance(node, ast.Call)}
        assert not called & visible, f"{path}: {caller.name}"


def test_vector_code_has_no_power_operator():
    powers = [
        f"{path}: {function.name}"
        for path, function in compiled_by("vector_kernel", "vector_helper", "inlined")
        if any(isinstance(node, ast.Pow) for node in ast.walk(function))
    ]
    assert powers == []
