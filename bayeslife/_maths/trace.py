"""Record a formula as a graph of scalar operations, and differentiate it.

PyTensor does this too, but takes seconds to import and to compile. A trace takes milliseconds, and
`Program` replays it on NumPy arrays or as machine code.
"""

import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayeslife._maths.ops import NUMPY, Operation, Ops
from bayeslife._maths.rules import RULES
from bayeslife._support.types import Value

_OPERATORS = frozenset(["add", "sub", "mul", "truediv", "neg", "lt", "le", "and_", "or_", "invert"])
_COMMUTING = frozenset(["add", "mul", "and_", "or_"])
LOGICAL = frozenset(["lt", "le", "equal", "and_", "or_", "invert"])


def operation(xp: Ops, name: Any) -> Operation:
    """The function that carries out a recorded operation on a back end. A known function is its own name."""
    if callable(name):
        return partial(xp.known, name)
    return getattr(operator if name in _OPERATORS else xp, name)


def _operator(name: str, *, is_reflected: bool = False) -> Callable[..., Value]:
    def method(self: "Operand", *other: Value) -> Value:
        return self._apply(name, *other, self) if is_reflected else self._apply(name, self, *other)

    return method


class Operand:
    """Python's operators for a symbolic scalar, all passed to `_apply` under `operator`'s names."""

    __slots__ = ()
    # Makes NumPy's scalars defer to the reflected operators.
    __array_ufunc__ = None

    def _apply(self, name: str, *arguments: Value) -> Value:
        raise NotImplementedError

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", is_reflected=True)
    __truediv__, __rtruediv__ = _operator("truediv"), _operator("truediv", is_reflected=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", is_reflected=True)
    __le__, __ge__ = _operator("le"), _operator("le", is_reflected=True)
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __neg__, __invert__ = _operator("neg"), _operator("invert")

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a value with `if`; use xp.where.")


class Node(Operand):
    """One recorded operation. Its arguments are nodes or numbers; an input has none."""

    __slots__ = ("arguments", "index", "name", "trace")

    def __init__(self, trace: "Trace", name: str, arguments: tuple[Value, ...]) -> None:
        self.trace, self.name, self.arguments, self.index = trace, name, arguments, len(trace.nodes)
        trace.nodes.append(self)

    def _apply(self, name: str, *arguments: Value) -> Value:
        return self.trace.apply(name, *arguments)

    def __pow__(self, exponent: Value) -> Value:
        if not isinstance(exponent, Node) and exponent == int(exponent) and abs(exponent) <= 16:
            product: Value = 1.0
            for _ in range(abs(int(exponent))):
                product = product * self
            return product if exponent >= 0 else 1 / product
        return self.trace.exp(exponent * self.trace.log(self))

    def __rpow__(self, base: float) -> Value:
        return self.trace.exp(self * np.log(base))


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Node) and value == number


def _simplify(name: str, a: Value, b: Value = None, c: Value = None, *_: Value) -> Value:
    """What an operation comes to without being carried out, or None. Numbers come second in sums and products."""
    if name in ("add", "sub") and _is(b, 0):
        return a
    if name in ("mul", "truediv") and (_is(b, 1) or _is(a, 0)):
        return a
    if name == "mul" and (_is(b, 0) or _is(b, -1)):
        return -a if b else 0.0
    if name == "sub" and (_is(a, 0) or a is b):
        return 0.0 if a is b else -b
    if name in ("add", "sub") and isinstance(b, Node) and b.name == "neg":
        return a - b.arguments[0] if name == "add" else a + b.arguments[0]
    if (name, getattr(a, "name", None)) in (("neg", "neg"), ("log", "exp")):
        return a.arguments[0]
    if name == "where" and (not isinstance(a, Node) or b == c):
        return c if _is(a, 0) else b
    if name in ("and_", "or_") and not isinstance(b, Node):
        return a if bool(b) == (name == "and_") else bool(b)
    return None


class Trace(Ops):
    """A back end that records operations, each distinct one once."""

    def __init__(self, *, expand: bool = False) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple[Any, ...], Node] = {}
        # Compounds with a rule of their own are recorded whole, which keeps their derivatives short.
        for name in () if expand else RULES.keys() & vars(Ops).keys():
            setattr(self, name, self.primitive(name))

    def primitive(self, name: str) -> Operation:
        return partial(self.apply, name)

    def known(self, function: Any, *data: Value) -> Value:
        key = (function, *data)
        if key not in self._known and any(isinstance(value, Node) for value in data):
            self._known[key] = Node(
                self, function, tuple(v if isinstance(v, Node) else float(v) for v in data)
            )
        return self._known[key] if key in self._known else float(function(*data))

    def inputs(self, count: int) -> list[Value]:
        return [Node(self, "input", ()) for _ in range(count)]

    def apply(self, name: str, *arguments: Value) -> Value:
        if Node not in map(type, arguments):
            with np.errstate(all="ignore"):
                result = np.asarray(operation(NUMPY, name)(*map(np.asarray, arguments)))
            # Python's own True would invert to -2.
            return result[()] if result.dtype == bool else result.item()
        arguments = tuple([a if isinstance(a, Node) else float(a) for a in arguments])
        if name in _COMMUTING and getattr(arguments[0], "index", np.inf) > getattr(
            arguments[1], "index", np.inf
        ):
            arguments = arguments[::-1]
        simple = _simplify(name, *arguments)
        if simple is not None:
            return simple
        key = (name, *arguments)
        if key not in self._known:
            self._known[key] = Node(self, name, arguments)
        return self._known[key]

    def ancestors(self, outputs: Iterable[Value], given: Collection[Node] = frozenset()) -> list[Node]:
        """The nodes that the outputs need, each after its arguments, short of those that are `given`."""
        needed = {output for output in outputs if isinstance(output, Node)}
        for node in reversed(self.nodes):
            if node in needed and node not in given:
                needed.update(a for a in node.arguments if isinstance(a, Node))
        return [node for node in self.nodes if node in needed and node not in given]

    def independent(self, outputs: Sequence[Value], varying: Sequence[Node]) -> list[Node]:
        """The last numbers on the way to the outputs that do not depend on the `varying` inputs."""
        later, found = set(varying), []
        nodes = self.ancestors(outputs)
        for node in nodes:
            if not later.isdisjoint(node.arguments):
                later.add(node)
        later.update(node for node in nodes if node.name in LOGICAL)
        needed = {output for output in outputs if isinstance(output, Node)}
        for node in reversed(nodes):
            if node in needed and node in later:
                needed.update(a for a in node.arguments if isinstance(a, Node))
            elif node in needed:
                found.append(node)
        return found[::-1]

    def _choice(self, node: Node) -> tuple[Value, Value, Value] | None:
        """The condition and alternatives of an operation that only picks one of its arguments."""
        if node.name == "where":
            return node.arguments
        if node.name in ("minimum", "maximum"):
            a, b = node.arguments
            return (a < b if node.name == "minimum" else a > b), a, b
        return None

    def derivatives(self, outputs: Sequence[Value], wrt: Node) -> list[Value]:
        """Forward mode: many outputs in one input. A branch not taken cannot spoil the result."""
        tangents: dict[Value, Value] = {wrt: 1.0}
        opaque = {node for node in self.nodes if node.name == "held" or node.name in LOGICAL}
        for node in self.ancestors(outputs, opaque):
            if not any(a in tangents for a in node.arguments):
                continue
            if callable(node.name):
                raise NotImplementedError("A known function has no derivative.")
            if choice := self._choice(node):
                tangent = self.where(choice[0], tangents.get(choice[1], 0.0), tangents.get(choice[2], 0.0))
            else:
                tangent = sum(
                    rule(self, node, *node.arguments) * tangents[argument]
                    for rule, argument in zip(RULES[node.name], node.arguments, strict=True)
                    if argument in tangents
                )
            if not _is(tangent, 0):
                tangents[node] = tangent
        return [tangents.get(output, 0.0) for output in outputs]

    def gradient(self, output: Value, wrt: Sequence[Node]) -> list[Value]:
        """Reverse mode: one output in many inputs."""
        adjoints: dict[Value, Value] = {output: 1.0}
        for node in reversed(self.ancestors([output])):
            if node not in adjoints or node.name in LOGICAL or not node.arguments:
                continue
            adjoint = adjoints[node]
            if choice := self._choice(node):
                taken, a, b = choice
                shares = [(a, self.where(taken, adjoint, 0.0)), (b, self.where(taken, 0.0, adjoint))]
            else:
                shares = [
                    (argument, adjoint * rule(self, node, *node.arguments))
                    for rule, argument in zip(RULES[node.name], node.arguments, strict=True)
                    if isinstance(argument, Node)
                ]
            for argument, share in shares:
                adjoints[argument] = adjoints.get(argument, 0.0) + share
        return [adjoints.get(node, 0.0) for node in wrt]
