"""The stage that gives the day's one number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hfvol.pipeline.stages.definition import Notes, Output, Results, Stage

if TYPE_CHECKING:
    from hfvol.pipeline.stages.day_tables import DayTables


class HeadlineResults(Results, frozen=True):
    volatility: float
    volatility_se: float
    volatility_interval: tuple[float, float]
    volatility_lag: float
    volatility_short_lag: float | None
    variance: float

    @classmethod
    def of(cls, day: DayTables) -> HeadlineResults:
        return day.notes(HEADLINE).results

    def lines(self) -> dict[str, str]:
        interval = "95% interval {:.2f} to {:.2f}".format(*self.volatility_interval)
        return {
            "Precision": f"standard error {self.volatility_se:.2f}, {interval}",
            "Variance": f"{self.variance:.4e} over the day",
        }

    def columns(self) -> dict[str, Any]:
        return {
            "variance": self.variance,
            "volatility_lag": self.volatility_lag,
            "volatility": self.volatility,
            "volatility_se": self.volatility_se,
            "volatility_low": self.volatility_interval[0],
            "volatility_high": self.volatility_interval[1],
        }


class HeadlineNotes(Notes, frozen=True):
    results: HeadlineResults
    diffusive_rate: float  # the variance per second without auctions, halts and large moves


def _headline(day: DayTables) -> Output[HeadlineNotes]:
    from hfvol.pipeline.stages.day_tables import frame_of

    tape, headline = day.tape, day.headline
    if not isinstance(lag := day.settings.headline.lag, str):
        [variance] = day["signature"].frame.filter(filter="huber", lag=lag)["variance"]
        headline = headline.at_fixed_lag(lag, variance / tape.day_seconds)
    volatility, low, high = (
        float(tape.annualised(rate)) for rate in (headline.rate, *headline.interval())
    )
    results = HeadlineResults(
        volatility=volatility,
        volatility_se=volatility * headline.relative_error / 2,
        volatility_interval=(low, high),
        volatility_lag=headline.lag,
        volatility_short_lag=headline.short_lag,
        variance=headline.variance,
    )
    row = {
        "ticker": day.ticker,
        "day": day.day,
        **results.columns(),
        "volatility_short_lag": headline.short_lag or float("nan"),
        "simulated": day["clean"].provenance.origin.simulated,
    }
    notes = HeadlineNotes(results, headline.diffusive_rate, remarks=list(headline.warnings))
    return Output(frame_of({name: [value] for name, value in row.items()}), notes)


HEADLINE = Stage(
    name="headline",
    purpose="The day's volatility and its standard error.",
    compute=_headline,
    notes=HeadlineNotes,
    results=HeadlineResults,
    inputs=("clean",),
    settings=("headline",),
    also_takes=lambda settings: () if settings.headline.lag == "auto" else ("signature",),
    daily=True,
    on_demand=True,  # scripts that run the stages one by one need not know of it
)
