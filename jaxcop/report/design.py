"""The part of an analysis that is on the data's own scale: its margins, and a design event."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxcop.display.summary import significant
from jaxcop.errors import in_words
from jaxcop.joint.level_curves import LevelCurve
from jaxcop.joint.model import JointModel, check_period
from jaxcop.joint.printing import name_of_margin, parameters_of_margin
from jaxcop.joint.requests import margin_model

BAND_LEVEL = 0.9
DESIGN_EVENT = "Design event"


@dataclass(frozen=True)
class Request:
    margins: Any
    period: float | None
    interarrival: float

    def __post_init__(self) -> None:
        """So that a mistake does not wait for the rest of the analysis."""
        if self.period is not None:
            check_period(self.period, self.interarrival)
        for kind in self.margins if isinstance(self.margins, list | tuple) else [self.margins]:
            if isinstance(kind, str) and kind != "auto":
                margin_model(kind, {}, holds_place=True)


@dataclass(frozen=True, eq=False)
class OwnScale:
    model: JointModel
    interarrival: float
    curve: LevelCurve | None
    band: tuple[LevelCurve, LevelCurve] | None

    @staticmethod
    def of(best: Any, request: Request, replicates: int, seed: int) -> "OwnScale":
        model, curve, band = best.joint(request.margins), None, None
        if (period := request.period) is not None:

            def question(one: JointModel) -> LevelCurve:
                return one.level_curve(period, "and", request.interarrival)

            curve = question(model)
            if replicates >= 2:
                # Beyond two columns, each replicate's event would take a search of its own.
                method = "bootstrap" if len(model.names) == 2 else "delta"
                band = model.interval(question, BAND_LEVEL, replicates, seed, method=method)
        return OwnScale(model, request.interarrival, curve, band)

    @property
    def paragraph(self) -> str:
        names = self.model.names
        kinds = [
            f"{name_of_margin(x)} for {name}"
            for name, x in zip(names, self.model.margins, strict=True)
        ]
        text = f"The margins are {in_words(kinds, 'and')}."
        if self.curve is None:
            return text
        values = [
            f"{name} {significant(x, 3)}"
            for name, x in zip(names, self.curve.likeliest, strict=True)
        ]
        unit = (
            "rows" if self.interarrival == 1 else f"units of time, at {self.interarrival:g} a row"
        )
        return (
            f"{text} Of the events that {'both' if len(names) == 2 else 'all'} exceed "
            "together once in "
            f"{self.curve.period:g} {unit}, the likeliest is {in_words(values, 'with')}."
        )

    @property
    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        rows = [
            (
                name,
                name_of_margin(x),
                ", ".join(
                    f"{k} {significant(float(v), 4)}" for k, v in parameters_of_margin(x).items()
                ),
            )
            for name, x in zip(self.model.names, self.model.margins, strict=True)
        ]
        margins = pd.DataFrame(rows, columns=["name", "model", "parameters"])
        tables = [("Margins", "Their parameters are those of scipy.stats.", margins)]
        if len(ranking := self.model.ranking):
            note = "The least BIC is chosen, unless its cdf lies too far from the data's."
            ranking = ranking.rename(columns={"column": "name", "margin": "model"})
            tables.append(
                ("Margins compared", note, ranking[["name", "model", "bic", "distance", "chosen"]])
            )
        if self.curve is not None:
            event = pd.DataFrame({"name": self.model.names, "likeliest": self.curve.likeliest})
            for side, end in zip(("low", "high"), self.band or (), strict=False):
                event[f"{BAND_LEVEL:.0%} {side}"] = end.likeliest
            note = "It takes the leading copula and these margins as right."
            tables.append((DESIGN_EVENT, note, event))
        return tables

    def as_json(self) -> dict[str, Any]:
        margins = [
            {"name": name_of_margin(x), "parameters": parameters_of_margin(x)}
            for x in self.model.margins
        ]
        design = self.curve and {
            "period": self.curve.period,
            "interarrival": self.interarrival,
            "likeliest": self.curve.likeliest,
            "interval": self.band and [end.likeliest for end in self.band],
            "events": self.curve.events,
        }
        return {
            "margins": margins,
            "ranking": self.model.ranking.to_dict("records"),
            "design_event": design,
        }
