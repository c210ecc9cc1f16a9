"""What a family is made of, as one record."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from bayeslife._families.base import Family

# What a formula multiplies. A spline's may be "normal", and "location" is any other effect of moving that parameter.
Effect = Literal["time", "hazard", "odds", "normal", "location"]


class Part(NamedTuple):
    """One of the families that a family is made of, and its share of some values given by parameter."""

    label: str
    family: "Family"
    values: Sequence[Any]

    @property
    def prefix(self) -> str:
        """What its parameters' names start with in the whole."""
        return self.label and f"{self.label}:"


def _none_known(_covariates: Any) -> Mapping[str, Any]:
    return {}


class Structure(NamedTuple):
    """The answers that other code needs of a family, so that it need not know the family's class.

    An inner family's parameters come first among those of the family around it.
    """

    # What the main formula multiplies.
    effect: Effect
    # The family without any background hazard, and then each base that it wraps, outermost first.
    layers: tuple["Family", ...]
    # The outermost layer that is not a threshold or a cure fraction.
    core: "Family"
    # The labelled families, each with a scale of its own, that `net` joins; or `net` alone, with no label.
    members: tuple[tuple[str, "Family"], ...]
    # Whether a change of scale only stretches time, so that the hazard keeps its shape.
    is_scalable: bool
    # The labels of the sub-populations or causes that a failure may come from; none if there is only one.
    components: tuple[str, ...] = ()
    # The `components`, if they are causes of failure that the data record.
    modes: tuple[str, ...] = ()
    has_background: bool = False
    # The values, by name, of its parameters with the role "known", given the rows' covariates.
    known_values: Callable[[Any], Mapping[str, Any]] = _none_known

    @property
    def net(self) -> "Family":
        """The family without any background hazard."""
        return self.layers[0]

    @property
    def is_latent(self) -> bool:
        """Whether it has `components` that the data do not record."""
        return bool(self.components) and not self.modes

    def parts(self, values: Sequence[Any]) -> list[Part]:
        """The `members`, each with its share of some values given by parameter."""
        parts, start = [], 0
        for label, family in self.members:
            parts.append(Part(label, family, values[start : start + len(family.parameters)]))
            start += len(family.parameters)
        return parts

    def unmodified(self, values: Sequence[Any]) -> tuple["Family", Sequence[Any]]:
        """The `core`, with its share of some values given by parameter."""
        return self.core, values[: len(self.core.parameters)]
