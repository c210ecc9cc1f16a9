"""A traced formula as the text of one flat function, for Numba or a C compiler.

PyTensor would compile each of its hundreds of steps as a function of its own, which takes a minute.
"""

import math
from collections.abc import Sequence
from functools import partial

from bayeslife._maths.ops import Operation, Ops, trigamma_by_series
from bayeslife._maths.program import Program
from bayeslife._maths.trace import Operand
from bayeslife._support.types import Value

_ALIKE = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "truediv": "{} / {}", "neg": "-{}"}
_ALIKE |= {"lt": "{} < {}", "le": "{} <= {}", "equal": "{} == {}"}
_LIBM = {name: name for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "sinh")}
_LIBM |= {"arctan": "atan", "arctan2": "atan2", "gammaln": "lgamma"}


class _Name(Operand):
    __slots__ = ("source", "text")

    def __init__(self, source: "Source", text: str) -> None:
        self.source, self.text = source, text

    def _apply(self, name: str, *arguments: Value) -> Value:
        return self.source.write(name, *arguments)


class Source(Ops):
    """A back end that writes a statement for each operation, and notes the special functions that it calls."""

    templates: dict[str, str]
    # How the language spells a call to its mathematical library, and to a special function.
    library: str
    special_call: str
    # Its infinity and NaN.
    unbounded: tuple[str, str]

    def __init__(self, program: Program, inputs: Sequence[str]) -> None:
        self.statements: list[tuple[str, str]] = []
        self.special: set[str] = set()
        outputs = program.replay(self, [_Name(self, name) for name in inputs])
        self.outputs = [self._text(output) for output in outputs]

    def primitive(self, name: str) -> Operation:
        return partial(self.write, name)

    # These two pass a NaN on, which not every language's own do.
    def minimum(self, a: Value, b: Value) -> Value:
        return self.where(a > b, b, a)

    def maximum(self, a: Value, b: Value) -> Value:
        return self.where(a < b, b, a)

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        return self.write("where", condition, a, b) if isinstance(condition, _Name) else a if condition else b

    def log_gamma_tail(self, a: Value, x: Value, side: Value) -> Value:
        """Computes only the tail that is asked for."""
        self.special |= {"gammainc", "gammaincc"}
        tails = (
            self.special_call.format(n, f"{self._text(a)}, {self._text(x)}")
            for n in ("gammainc", "gammaincc")
        )
        return self.log(self.write("branch", side > 0, *(_Name(self, call) for call in tails)))

    def trigamma(self, x: Value) -> Value:
        return trigamma_by_series(x)

    def write(self, name: str, *arguments: Value) -> _Name:
        texts = [self._text(argument) for argument in arguments]
        if name in self.templates:
            expression = self.templates[name].format(*texts)
        elif name in _LIBM:
            expression = f"{self.library}{_LIBM[name]}({', '.join(texts)})"
        else:
            self.special.add(name)
            expression = self.special_call.format(name, ", ".join(texts))
        self.statements.append((f"step_{len(self.statements)}", expression))
        return _Name(self, self.statements[-1][0])

    def _text(self, value: Value) -> str:
        if isinstance(value, _Name):
            return value.text
        number = float(value)
        digits = repr(abs(number)) if math.isfinite(number) else self.unbounded[math.isnan(number)]
        return f"(-{digits})" if number < 0 else digits


class PythonSource(Source):
    templates = _ALIKE | {
        "where": "select({}, {}, {})",
        "branch": "{1} if {0} else {2}",
        "invert": "not {}",
        "and_": "{} & {}",
        "or_": "{} | {}",
    }
    library, special_call, unbounded = "math.", "special_{}({})", ("math.inf", "math.nan")


class CSource(Source):
    templates = _ALIKE | {
        "where": "{} ? {} : {}",
        "branch": "{} ? {} : {}",
        "invert": "!{}",
        "and_": "{} && {}",
        "or_": "{} || {}",
    }
    library, special_call, unbounded = "", "special_{}({}, 0)", ("INFINITY", "NAN")
