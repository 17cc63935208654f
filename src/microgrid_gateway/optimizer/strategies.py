"""The strategies that a site file can name."""

from collections.abc import Callable

from microgrid_gateway.errors import InputError
from microgrid_gateway.information_model.site import Site

from .strategy import Strategy
from .tracking import Tracking

_STRATEGIES: dict[str, Callable[[Site], Strategy]] = {"tracking": Tracking}


def strategy_for(site: Site) -> Strategy:
    if site.strategy not in _STRATEGIES:
        raise InputError(f'the strategy {site.strategy!r} is not available. Write strategy = "tracking"')
    return _STRATEGIES[site.strategy](site)
