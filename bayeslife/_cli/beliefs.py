"""Beliefs as they are typed: ``B10=200..2000@0.9 at celsius=10``."""

import re

from bayeslife._cli.arguments import BELIEF_EXAMPLES, UsageError, assignments
from bayeslife._priors.belief import Belief

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?%?|inf)"
_BELIEF = re.compile(
    rf"(?P<what>.+?)\s*=\s*(?P<low>{_NUMBER})\s*(?:\.\.|to|,)\s*(?P<high>{_NUMBER})"
    rf"(?:\s*@\s*(?P<probability>{_NUMBER}))?(?:\s+at\s+(?P<setting>.+))?"
)
_AT = re.compile(rf"(quantile|survival)\s*[(:]\s*({_NUMBER})\s*\)?")
_B_LIFE = re.compile(r"B(\d+(?:\.\d+)?)")


def read_belief(text: str) -> Belief:
    parts = _BELIEF.fullmatch(text.strip())
    if parts is None:
        raise UsageError(f"--belief is a quantity and its range, as in {BELIEF_EXAMPLES}, not {text!r}.")
    setting = parts["setting"] and assignments("A belief's 'at'", [parts["setting"]], "celsius=10")
    return Belief(
        *_quantity(parts["what"]),
        between=(_number(parts["low"]), _number(parts["high"])),
        probability=_number(parts["probability"] or "0.95"),
        newdata=setting,
    )


def _quantity(text: str) -> tuple[str, float | None]:
    if life := _B_LIFE.fullmatch(text):
        return "quantile", float(life[1]) / 100
    if life := _AT.fullmatch(text):
        return life[1], _number(life[2])
    if text in ("quantile", "survival"):
        raise UsageError(
            f"--belief needs the share or the age, as in {text}({'0.1' if text == 'quantile' else '10'})."
        )
    return ("quantile", 0.5) if text == "median" else (text, None)


def _number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)
