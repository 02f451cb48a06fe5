"""The Canadian download of the AFDC's stations with French headings, which are found by their key words."""

import re

from chargeseg.io.registers import afdc
from chargeseg.io.registers.listing import OWN_COLUMNS, Register
from chargeseg.io.tables.headers import Columns, Layout

_FUEL = re.compile("(?:code(?:d[eu])?)?(?:type)?(?:de)?(?:carburant|combustible)(?:code)?")
_NETWORK = re.compile("(?:nomdu|ve|ev)?reseaux?(?!.*(?:web|site|url|id)).*")
_NO_POWER = "(?!.*(?:puissance|kw))"
_PORTS = {
    "level1": re.compile(f"{_NO_POWER}.*niv(?:eau)?1.*"),
    "level2": re.compile(f"{_NO_POWER}.*niv(?:eau)?2.*"),
    "dc": re.compile(f"{_NO_POWER}.*(?:rapide|brcc|courantcontinu).*"),
}

_COLUMNS: Columns = {
    "device": ["id", "identifiant"],
    "operator": [_NETWORK],
    "fuel": [_FUEL],
    # "État" alone is the state or province.
    "status_code": [re.compile("code(?:del|de|du|d)?(?:statut|etat)|statut")],
    "latitude": [],
    "longitude": [],
    **{f"{level}_ports": [heading] for level, heading in _PORTS.items()},
    **{f"{name}_count": [re.compile(f"{_NO_POWER}.*{name.lower()}.*")] for name in afdc.CONNECTORS},
    **{f"{name}_kw": [re.compile(f"(?=.*(?:puissance|kw)).*{name.lower()}.*")] for name in afdc.CONNECTORS},
    **OWN_COLUMNS,
}

# With a level's column missed, power would be lost. Such a file is rather not recognised.
REGISTER = Register(
    "AFDC", Layout(_COLUMNS, ["operator"], [_FUEL, _PORTS["level2"], _PORTS["dc"]]), afdc.read
)
