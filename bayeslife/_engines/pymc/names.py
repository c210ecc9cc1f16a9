"""What a model's variables and dimensions are called in PyMC and ArviZ."""

from typing import NamedTuple

from bayeslife._parameters.group_effects import GroupTerm
from bayeslife._parameters.layout import Layout

OBSERVED, UNIT, EXTERNAL, FINGERPRINT = "lifetime", "observation", "external_counts", "model_fingerprint"


def variable_name(name: str) -> str:
    """A parameter's name in PyMC and ArviZ, which forbid slashes and keep a few names for themselves."""
    name = name.replace("/", "_over_").replace("::", ":")
    return f"{name}_" if name in ("chain", "draw", OBSERVED, UNIT, EXTERNAL, FINGERPRINT) else name


def prefixed(prefix: str | None, name: str) -> str:
    """A name inside a named model."""
    return f"{prefix}::{name}" if prefix else name


class GroupNames(NamedTuple):
    """The names of a group term's effects, of the standard normals that they are made from, and of its levels."""

    effects: str
    standard: str
    dimension: str

    @classmethod
    def of(cls, layout: Layout, term: GroupTerm) -> "GroupNames":
        effects = variable_name(f"{layout.family_blocks[term.block].prefix}{term.label}_effect")
        return cls(effects, f"{effects}_standard", variable_name(f"{term.column}_level"))
