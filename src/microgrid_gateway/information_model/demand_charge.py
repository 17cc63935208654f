"""What the site pays for its peaks of import."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from .section import Section
from .times import SLOT_MIN, Times
from .toml_lines import MistakeAt

EVERY_MONTH = tuple(range(1, 13))

_Months = Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]


def _is_month(text: str) -> str:
    year, _, month = text.partition("-")
    if not (
        len(year) == 4 and year.isascii() and year.isdigit() and month in [f"{n:02}" for n in EVERY_MONTH]
    ):
        raise ValueError(f'{text!r} is not a month. Write the year and the month, such as "2026-07"')
    return text


# A billing period is named after the month in which it starts.
PaidPeaks = dict[Annotated[str, AfterValidator(_is_month)], Annotated[float, Field(ge=0)]]


class DemandTier(Section):
    """Another price for the part of the billed demand above a level."""

    above_kw: float = Field(gt=0)
    """Where this tier starts. It ends where the next one starts."""
    price_per_kw: float = Field(ge=0)
    """Price of each kW in this tier."""


class Ratchet(Section):
    """Billed demand is at least a share of the highest peak of earlier billing periods."""

    share: float = Field(default=1, gt=0, le=1)
    """Of that earlier peak: 0.8 is 80 %."""
    months_back: int = Field(default=11, ge=1, le=36)
    """How many billing periods before the running one are looked at."""
    months: _Months = EVERY_MONTH
    """Only the peaks of these months are carried forward. January is 1."""

    @field_validator("months", mode="before")
    @classmethod
    def _is_not_a_count(cls, months: object) -> object:
        if isinstance(months, int):
            raise ValueError(
                "this lists the months whose peaks count, such as [7, 8]. For a number, write months_back"
            )
        return months


class FurtherTimes(Times):
    """More times that count towards the same peak, such as whole weekends beside the nights of weekdays."""


class DemandCharge(Times):
    """A price on the highest mean import in each billing period. Charges add up, and may overlap."""

    name: str = Field(min_length=1, max_length=80)
    """Free text, shown on bills and in the HMI. Each charge needs a name of its own."""
    price_per_kw: float = Field(ge=0)
    """Price of each kW of billed demand, up to the first of any `tiers`."""
    per: Literal["month", "day", "year"] = "month"
    """What the price is for: a billing period, each day of it, or a year on the calendar year's peak."""
    also: tuple[FurtherTimes, ...] = ()
    """Further hours, days and seasons in which the same peak is measured."""
    window_min: Literal[15, 30, 60] = 15
    """Import is averaged over windows of this length, which start on the full hour."""
    tiers: tuple[DemandTier, ...] = ()
    """Other prices for higher demand, lowest first."""
    floor_kw: float = Field(default=0, ge=0)
    """Billed demand is never less than this."""
    ratchet: Ratchet | None = None
    """Carries a high peak into later bills."""
    mean_of_highest: int = Field(default=1, ge=1, le=10)
    """The period's peak is the mean of this many highest windows."""
    one_peak_per_day: bool = True
    """Whether those windows must lie on different days."""
    billed_months: _Months = EVERY_MONTH
    """The months in which the charge is due. In other months, peaks still count towards its ratchet."""
    paid_peaks_kw: PaidPeaks = Field(default={})
    """Peaks from earlier bills, before any ratchet, such as `{ "2026-07" = 412 }`."""

    @property
    def all_times(self) -> tuple[Times, ...]:
        """The charge applies whenever any of these does."""
        return (self, *self.also)

    @property
    def singles_out_holidays(self) -> bool:
        return super().singles_out_holidays or any(each.singles_out_holidays for each in self.also)

    @model_validator(mode="after")
    def _can_be_billed(self) -> Self:
        if any(lower.above_kw >= upper.above_kw for lower, upper in pairwise(self.tiers)):
            raise MistakeAt(
                ("tiers",), "each tier must start above the one before it. List them from the lowest up"
            )
        size = self.window_min // SLOT_MIN
        for number, times in enumerate(self.all_times):
            if len(times.slots) != size * len({slot // size for slot in times.slots}):
                raise MistakeAt(
                    ("also", number - 1, "hours") if number else ("hours",),
                    f"the hours {', '.join(times.hours)} cut through a window of {self.window_min} minutes. "
                    f"Let them start and end on a multiple of {self.window_min} minutes",
                )
        if self.per == "year" and (
            self.ratchet or self.mean_of_highest > 1 or self.billed_months != EVERY_MONTH
        ):
            raise MistakeAt(
                ("per",),
                "a charge per year is on the year's one highest window. "
                "It can have no ratchet, mean_of_highest or billed_months",
            )
        return self
