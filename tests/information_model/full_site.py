"""A site with every kind of logical node."""

from microgrid_gateway.information_model.assets import Load, Meter
from microgrid_gateway.information_model.demand_charge import DemandCharge


def with_everything(site):
    meters = (Meter(name="Lifts"), Meter(name="Labs", extras=("frequency", "harmonics", "crest_factor")))
    loads = (
        Load(name="Hall", rated_kw=100, shed_priority=1, meters=meters),
        Load(name="Ward", critical=True),
    )
    pv = (site.pv[0].model_copy(update={"curtailable": True}),)
    charges = (DemandCharge(name="Peak hours", price_per_kw=20, hours=["16:00-21:00"]),)
    tariff = site.tariff.model_copy(update={"demand_charge_per_kw": 10, "demand_charges": charges})
    return site.model_copy(update={"pv": pv, "loads": loads, "tariff": tariff})
