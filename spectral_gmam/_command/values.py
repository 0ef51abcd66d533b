"""Values as typed on the command line: numbers, arithmetic, lists and bases. Nothing is run."""

import ast
import math
import numbers
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._declaration.bases import Chebyshev, Cosine, Fourier, Sine
from .._declaration.domain import Basis
from .._errors import ProblemError

_TRUTHS = {"true": True, "yes": True, "on": True, "y": True, "t": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "n": False, "f": False, "0": False}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}
_CALLS: dict[str, Callable[..., Any]] = {
    **{kind.__name__: kind for kind in (Fourier, Cosine, Sine, Chebyshev)},
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    # Whole numbers have no bound, so a tower of powers would never end.
    ast.Pow: lambda a, b: a**b if abs(complex(a) ** b) < 2**63 else float(a) ** b,
}
_UNREADABLE = (ValueError, SyntaxError, TypeError, KeyError, ArithmeticError, RecursionError)
_KINDS: dict[Any, str] = {
    Basis: "a basis, such as Fourier(64) or Cosine(32,(0,2*pi))",
    int: "a whole number",
    float: "a number, such as 0.5, 1e-3, 10/3 or 2*pi",
    complex: "a number, such as 1+2j",
    tuple: "values with commas, such as 1,2.5",
}


def _name(node: ast.expr) -> str:
    return re.sub(r"^(sg|np|numpy|math)\.", "", ast.unparse(node))


def _read(node: ast.expr) -> Any:
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        sides = (node.left, node.right) if isinstance(node, ast.BinOp) else (node.operand,)
        operands = [_read(side) for side in sides]
        if not all(isinstance(operand, numbers.Number | Basis) for operand in operands):
            raise TypeError
        return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.Call):
        options = {str(keyword.arg): _read(keyword.value) for keyword in node.keywords}
        return _CALLS[_name(node.func)](*map(_read, node.args), **options)
    if isinstance(node, ast.Tuple | ast.List):
        return (tuple if isinstance(node, ast.Tuple) else list)(map(_read, node.elts))
    if isinstance(node, ast.Name | ast.Attribute):
        return _CONSTANTS[_name(node)]
    return ast.literal_eval(node)


def expression(text: str) -> Any:
    """Return the value of a literal, of arithmetic or of a basis, or else the text itself."""
    try:
        typed = text.strip().replace("^", "**").replace("−", "-")
        return _read(ast.parse(typed, mode="eval").body)
    except ProblemError:
        raise
    except _UNREADABLE:
        return text


def kind_of(annotation: Any, default: Any) -> Any:
    """Return the type that a parameter takes, or None if nothing tells."""
    written = annotation if isinstance(annotation, str) else getattr(annotation, "__name__", "")
    words = re.findall(r"\w+", written or str(annotation))
    kinds = {kind.__name__: kind for kind in (bool, str, list, np.ndarray, *_KINDS)}
    named = [kinds[word] for word in words if word in kinds]
    if named and (len(named) == 1 or named[0] in (tuple, list, np.ndarray)):
        return named[0]
    for kind in (bool, str, Basis, tuple, list, np.ndarray, complex):
        if isinstance(default, kind):
            return kind
    if isinstance(default, np.bool_):
        return bool
    # A default of 1 does not say that 1.5 is wrong.
    return float if isinstance(default, numbers.Real) and not named else None


def parameter(name: str, text: str, kind: Any, optional: bool) -> Any:
    """Read the value of a parameter as its ``kind`` asks."""
    value, word = expression(text), text.strip().lower()
    if word == "none" and (optional or kind is None):
        return None
    if kind is None:
        return _TRUTHS.get(word, value) if isinstance(value, str) and len(word) > 1 else value
    if kind is str:
        return value if isinstance(value, str) else text
    if kind is bool and word in _TRUTHS:
        return _TRUTHS[word]
    number = isinstance(value, numbers.Number) and not isinstance(value, bool)
    if kind in (tuple, list, np.ndarray) and (number or isinstance(value, tuple | list)):
        return {np.ndarray: np.array}.get(kind, kind)([value] if number else value)
    real = number and isinstance(value, numbers.Real)
    if kind is int and real and value % 1 == 0:
        return int(value)
    if (kind is float and real) or (kind is complex and number):
        return value
    if kind is Basis and isinstance(value, Basis):
        return value
    wanted = "true or false" if kind is bool else _KINDS.get(kind, _KINDS[tuple])
    comma = " Write decimals with a point." * bool(re.fullmatch(r"-?\d+,\d+", word))
    raise ProblemError(f"--set {name} takes {wanted}, not {text!r}.{comma}")
