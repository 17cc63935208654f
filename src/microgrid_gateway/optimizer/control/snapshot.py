"""What the controller sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from microgrid_gateway.information_model.operation import Mode
from microgrid_gateway.optimizer.estimation.net_load import Load

from .decision import Loss


@dataclass(frozen=True)
class Snapshot:
    """The site at one instant. Mappings are keyed by asset name and hold only what can be trusted.

    An exact plant, as in a backtest, needs only the first three fields.
    """

    time: datetime
    power_kw: Mapping[str, float]  # of each asset and of "Utility", taken to hold since the last snapshot
    soc_pct: Mapping[str, float]
    problems: tuple[str, ...] = ()  # why control cannot go on; any one makes every battery stand by
    on_grid: bool | None = True  # None while the breaker's position is in doubt
    # Limits under the ratings, whether a battery reports them, is found to have them, or is given them.
    max_charge_kw: Mapping[str, float] = field(default_factory=dict)
    max_discharge_kw: Mapping[str, float] = field(default_factory=dict)
    soc_range_pct: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # what it can be
    load: Load | None = None
    losses: tuple[Loss, ...] = ()  # what control goes on without
    asleep: frozenset[str] = frozenset()  # arrays that have no reading because they have no sun
    revision: int = 0  # changes when what a schedule rests on has turned out wrong
    monotonic_s: float | None = None  # tells a step of the clock from time that has passed
    imported_wh: float | None = None  # the utility meter's counter
    # What the other meters say of the utility's reading: 0 if it is right, or by how much it is too high.
    contradicted_kw: float | None = None
    switched_on: frozenset[str] = frozenset()  # loads whose switch has read back a command to close
    mode: Mode = Mode.AUTOMATIC
    manual_kw: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_exact(self) -> bool:
        """Whether it comes from a model, which has no clock of its own and no meter to put right."""
        return self.monotonic_s is None
