"""What stands in for a result when one family of several cannot be fitted."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Failure:
    """A family that could not be fitted, and the `reason`. `compare` shows it as a row."""

    name: str
    reason: str

    @property
    def warnings(self) -> tuple[str, ...]:
        return (f"It could not be fitted. {self.reason}",)

    def __getattr__(self, attribute: str) -> Any:
        own = vars(self)
        raise AttributeError(
            f"{own.get('name')} has no {attribute}, since it could not be fitted. {own.get('reason')}"
        )
