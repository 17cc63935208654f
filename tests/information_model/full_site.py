"""A site with every kind of logical node."""

from microgrid_gateway.information_model.assets import Load, Meter


def with_everything(site):
    meters = (Meter(name="Lifts"), Meter(name="Labs", extras=("frequency", "harmonics", "crest_factor")))
    loads = (
        Load(name="Hall", rated_kw=100, shed_priority=1, meters=meters),
        Load(name="Ward", critical=True),
    )
    pv = (site.pv[0].model_copy(update={"curtailable": True}),)
    return site.model_copy(update={"pv": pv, "loads": loads})
