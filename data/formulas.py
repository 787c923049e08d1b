"""Formulas as engineers write them. They are read into a tree, and never run as code."""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .errors import InputError, suggest

FUNCTIONS = {
    **dict.fromkeys(["abs", "sqrt", "exp", "ln", "log", "log10", "tanh"], (1, 1)),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan"], (1, 1)),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "where": (3, 3),
}
"""Each with the least and the most arguments that it takes."""
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
_LONGEST, _DEEPEST = 4000, 150
_ALLOWED = "A formula has numbers, names, brackets, + - * / ^ and the listed functions."


@dataclass(frozen=True)
class Operation:
    """An operator or a function, by its usual sign or name, with what it acts on."""

    name: str
    arguments: tuple["Formula", ...]


Formula = float | str | Operation
"""A number, a name, or an operation."""


class _Reader:
    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place
        self.names: list[str] = []

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.place} {problem}")

    def _stand_in(self, match: re.Match[str]) -> str:
        """Python would take some names, such as lambda, for words of its own."""
        self.names.append(match[0])
        return f"n{len(self.names) - 1}"

    def read(self) -> Formula:
        if len(self.text) > _LONGEST:
            raise self.refuse(f"is over {_LONGEST:,} characters long. Name some of its parts.")
        text = " ".join(self.text.replace("−", "-").replace("×", "*").split())
        if stray := re.search(r"[^\w\s.,()+\-*/^<>=]", text):
            raise self.refuse(f'has a "{stray[0]}". {_ALLOWED}')
        try:
            tree = ast.parse(NAME.sub(self._stand_in, text).replace("^", "**"), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refuse(
                "is not a whole formula. Check its brackets, and write * for each product."
            ) from None
        return self._formula(tree.body, 0)

    def _name(self, node: ast.AST) -> str:
        if not (isinstance(node, ast.Name) and re.fullmatch(r"n\d+", node.id)):
            raise self.refuse(f"holds something that is not allowed. {_ALLOWED}")
        return self.names[int(node.id[1:])]

    def _call(self, node: ast.Call, depth: int) -> Operation:
        name = self._name(node.func)
        if name not in FUNCTIONS:
            raise self.refuse(f'has no function "{name}". {suggest(name, FUNCTIONS, "functions")}')
        least, most = FUNCTIONS[name]
        if node.keywords or not least <= len(node.args) <= most:
            wanted = f"{least} or more" if most > least else str(least)
            raise self.refuse(f"gives {name} the wrong arguments. It takes {wanted}.")
        if name != "where":
            return Operation(name, tuple(self._formula(part, depth) for part in node.args))
        test, *branches = node.args
        if not (
            isinstance(test, ast.Compare)
            and len(test.ops) == 1
            and type(test.ops[0]) in _COMPARISONS
        ):
            raise self.refuse("needs one comparison first in where, as in where(a < b, x, y).")
        sides = tuple(self._formula(side, depth) for side in (test.left, *test.comparators))
        condition = Operation(_COMPARISONS[type(test.ops[0])], sides)
        return Operation(name, (condition, *(self._formula(part, depth) for part in branches)))

    def _formula(self, node: ast.AST, depth: int) -> Formula:
        if (depth := depth + 1) > _DEEPEST:
            raise self.refuse(f"has over {_DEEPEST} operations in a row. Name some of its parts.")
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            if not abs(node.value) < 1e308:
                raise self.refuse("has a number that is too large.")
            return float(node.value)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            inner = self._formula(node.operand, depth)
            return Operation("negative", (inner,)) if isinstance(node.op, ast.USub) else inner
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            sides = (self._formula(side, depth) for side in (node.left, node.right))
            return Operation(_OPERATORS[type(node.op)], tuple(sides))
        if isinstance(node, ast.Call):
            return self._call(node, depth)
        if isinstance(node, ast.Compare):
            raise self.refuse("is a comparison. Write a margin, such as resistance - load.")
        name = self._name(node)
        return math.pi if name == "pi" else name


def read_formula(text: str | float, place: str) -> Formula:
    """The tree of a formula. `place` says where it was written, for a message."""
    return _Reader(text, place).read() if isinstance(text, str) else float(text)


def names_in(formula: Formula) -> Iterator[str]:
    if isinstance(formula, str):
        yield formula
    elif isinstance(formula, Operation):
        for argument in formula.arguments:
            yield from names_in(argument)
