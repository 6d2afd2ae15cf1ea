"""Every part that a microgrid may have; see `microgrid.part`."""

from hierarchy.devices.heat_pump.settings import HeatPumpSettings
from hierarchy.devices.microgrid.part import Part, PartSettings, Site


class Parts(HeatPumpSettings):
    """The keys of all parts. To register one, add its settings to the bases of this class."""

    def parts(self, site: Site, notes: list[str]) -> tuple[Part, ...]:
        """Those that the block asks for."""
        bases = (base for base in Parts.__bases__ if issubclass(base, PartSettings))
        made = (base.part(self, site, notes) for base in bases)
        return tuple(part for part in made if part is not None)
