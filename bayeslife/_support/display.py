"""How results read in a terminal and in Jupyter."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd


def number(value: float) -> str:
    """Four significant digits, or two decimals for what is large enough to need them."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e7 else f"{value:.4g}"


def _wrap(line: str) -> str:
    return textwrap.fill(line, 110, subsequent_indent="  ")


class Summary(pd.DataFrame):
    """A data frame that prints whole, with lines above and below it. Anything derived from it is a plain frame."""

    _metadata: ClassVar[list[str]] = ["heading", "notes", "formats"]
    heading: Sequence[str] = ()
    notes: Sequence[str] = ()
    formats: Mapping[str, str] | None = None

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        heading: Sequence[str] = (),
        notes: Sequence[str] = (),
        formats: Mapping[str, str] | None = None,
    ) -> "Summary":
        summary = cls(frame)
        summary.heading, summary.notes, summary.formats = tuple(heading), tuple(notes), formats
        return summary

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def _as_text(self) -> pd.DataFrame:
        def cell(name: str, value: Any) -> str:
            if not isinstance(value, float | int):
                return str(value)
            spec = (self.formats or {}).get(name)
            return "" if value != value else format(value, spec) if spec else number(value)

        text = {name: [cell(str(name), value) for value in column.tolist()] for name, column in self.items()}
        return pd.DataFrame(text, index=self.index).rename_axis([None] * self.index.nlevels)

    def __repr__(self) -> str:
        text = self._as_text()
        for name in text.columns.intersection(["note", "prior", "parameters"]):
            # Words read best from the left.
            width = max(text[name].str.len().max(), len(name))
            text = text.assign(**{name: text[name].str.ljust(width)}).rename(
                columns={name: name.ljust(width)}
            )
        table = "\n".join(line.rstrip() for line in text.to_string().split("\n"))
        return "\n\n".join(
            filter(None, ["\n".join(map(_wrap, self.heading)), table, "\n".join(map(_wrap, self.notes))])
        )

    def _repr_html_(self) -> str:
        above, below = ([html.escape(line) for line in lines] for lines in (self.heading, self.notes))
        above[:1] = [f"<strong>{line}</strong>" for line in above[:1]]
        heading, notes = (f"<p>{'<br>'.join(lines)}</p>" if lines else "" for lines in (above, below))
        # The classes keep MathJax from reading dollar signs in users' names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{self._as_text().to_html()}{notes}</div>'


class Sentences(str):
    """Text that shows as itself, not in quotes, when it is a notebook cell's value."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "\n".join(map(_wrap, self.split("\n")))


class Summarised:
    """Something that shows as its `Summary`, in a terminal and in Jupyter."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
