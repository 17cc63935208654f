"""The strategies that a site file can name."""

from collections.abc import Callable

from microgrid_gateway.information_model.site import Site

from .economic.strategy import Economic
from .strategy import Strategy
from .tracking import Tracking

_STRATEGIES: dict[str, Callable[[Site], Strategy]] = {"tracking": Tracking, "economic": Economic}


def strategy_for(site: Site) -> Strategy:
    return _STRATEGIES[site.strategy](site)
