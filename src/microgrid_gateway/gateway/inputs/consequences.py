"""What each trouble takes away: everything, or only what depends on it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from microgrid_gateway.gateway.alarms import Cause, Severity
from microgrid_gateway.information_model.site import UTILITY, Site
from microgrid_gateway.optimizer.control.decision import Loss, Lost


@dataclass
class Consequences:
    causes: list[Cause] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each stops every battery
    losses: dict[str, Loss] = field(default_factory=dict)  # by asset


def consequences(
    site: Site, troubles: Iterable[Cause], asleep: Collection[str], out_of_service: Collection[str]
) -> Consequences:
    """A trouble of the severity ALARM is one that control depends on. It stays one if it costs a battery."""
    batteries = [each.name for each in site.batteries]
    found = Consequences()
    found.losses = {
        name: Loss(name, Lost.SERVICE, f"{name} is out of service")
        for name in batteries
        if name in out_of_service
    }
    for cause in troubles:
        awake = [name for name in cause.affects or (cause.device,) if name not in asleep]
        if not awake:
            continue
        needed = [name for name in awake if name not in out_of_service]
        if cause.severity is Severity.WARNING or not needed:
            cause = replace(cause, severity=Severity.WARNING)
        elif UTILITY in needed or not site.control.carries_on:
            found.problems.append(cause.message)
        else:
            for name in needed:
                what = Lost.BATTERY if name in batteries else Lost.READING
                text = cause.message if name in batteries else f"{name} has no reading"
                found.losses.setdefault(name, Loss(name, what, text))
            if not any(name in batteries for name in needed):
                cause = replace(cause, severity=Severity.WARNING)
        found.causes.append(cause)
    return found
