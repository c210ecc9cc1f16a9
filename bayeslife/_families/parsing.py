"""Families written as text, such as ``mixture(weibull, lognormal)`` or ``m_spline(df=6)``. Nothing is evaluated."""

import ast
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from bayeslife._families.base import Family
from bayeslife._support.errors import ModelError, suggest

Makers = Mapping[str, Callable[..., Family]]
_LONGEST = 2000


def _value(node: ast.expr, makers: Makers) -> Any:
    match node:
        case ast.Name(id=word) | ast.Constant(value=str(word)):
            return None if word == "none" else word
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item, makers) for item in items]
        case ast.Call(func=ast.Name(id=name)):
            if name not in makers:
                raise ModelError(f"{name!r} does not make a family. {suggest(name, makers)}")
            arguments = [_value(argument, makers) for argument in node.args]
            options = {str(keyword.arg): _value(keyword.value, makers) for keyword in node.keywords}
            return _made(name, makers[name], arguments, options)
    return ast.literal_eval(node)


def _made(name: str, maker: Callable[..., Family], arguments: list[Any], options: dict[str, Any]) -> Family:
    signature = inspect.signature(maker)
    if "parts" in signature.parameters and arguments and not isinstance(arguments[0], list):
        arguments = [arguments]
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise ModelError(f"{name} takes {', '.join(signature.parameters)}: {error}.") from None
    return maker(*arguments, **options)


def read_call(text: str, makers: Makers) -> Family:
    """The family that a call of one of the `makers` spells; a maker's name alone takes its defaults."""
    try:
        call = ast.parse(f"{text}()" if text in makers else text[:_LONGEST], mode="eval").body
        made = _value(call, makers) if len(text) <= _LONGEST else None
    except ModelError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError):
        made = None
    if not isinstance(made, Family):
        raise ModelError(
            f"{text[:200]!r} is not a family. Write it like mixture(weibull, gamma) or m_spline(df=6)."
        )
    return made
