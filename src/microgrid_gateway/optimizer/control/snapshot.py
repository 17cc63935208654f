"""What the controller sees."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from microgrid_gateway.information_model.operation import Mode


@dataclass(frozen=True)
class Snapshot:
    """The site at one instant. Mappings are keyed by asset name and hold only what can be trusted."""

    time: datetime
    power_kw: Mapping[str, float]  # of each asset and of "Utility", taken to hold since the last snapshot
    soc_pct: Mapping[str, float]
    problems: tuple[str, ...] = ()  # why control cannot go on; any one makes the battery stand by
    on_grid: bool | None = True  # None while the breaker's position is in doubt
    # Limits under the ratings, whether the battery reports them or an engineer has set them.
    max_charge_kw: Mapping[str, float] = field(default_factory=dict)
    max_discharge_kw: Mapping[str, float] = field(default_factory=dict)
    # How far the metered energy has moved the state of charge since its reading last changed.
    soc_drift_pct: Mapping[str, float] = field(default_factory=dict)
    switched_on: frozenset[str] = frozenset()  # loads whose switch has read back a command to close
    mode: Mode = Mode.AUTOMATIC
    manual_kw: Mapping[str, float] = field(default_factory=dict)
