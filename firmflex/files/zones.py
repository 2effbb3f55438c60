"""Bidding zones, by the codes and names that publishers give them."""

from firmflex.files.names import key_of

GERMANY = "DE-LU"
# The energy identification code, then other names.
_ZONES = {
    GERMANY: (
        "10Y1001A1001A82H",
        "DE",
        "Deutschland/Luxemburg",
        "Germany/Luxembourg",
        "Deutschland",
        "Germany",
    ),
    "DE-AT-LU": ("10Y1001A1001A63L",),
    "AT": ("10YAT-APG------L", "Österreich", "Austria"),
    "BE": ("10YBE----------2", "Belgien", "Belgium"),
    "CH": ("10YCH-SWISSGRIDZ", "Schweiz", "Switzerland"),
    "CZ": ("10YCZ-CEPS-----N", "Tschechien", "Czech Republic", "Czechia"),
    "DK1": ("10YDK-1--------W", "Dänemark 1", "Denmark 1"),
    "DK2": ("10YDK-2--------M", "Dänemark 2", "Denmark 2"),
    "ES": ("10YES-REE------0", "Spanien", "Spain"),
    "FI": ("10YFI-1--------U", "Finnland", "Finland"),
    "FR": ("10YFR-RTE------C", "Frankreich", "France"),
    "HU": ("10YHU-MAVIR----U", "Ungarn", "Hungary"),
    "IT-North": ("10Y1001A1001A73I", "Italien (Nord)", "Northern Italy", "Italy (North)"),
    "NL": ("10YNL----------L", "Niederlande", "Netherlands"),
    "NO2": ("10YNO-2--------T", "Norwegen 2", "Norway 2"),
    "PL": ("10YPL-AREA-----S", "Polen", "Poland"),
    "SE4": ("10Y1001A1001A47J", "Schweden 4", "Sweden 4"),
    "SI": ("10YSI-ELES-----O", "Slowenien", "Slovenia"),
}
_BY_NAME = {key_of(name): code for code, names in _ZONES.items() for name in (code, *names)}


def known_zone(name: str) -> str | None:
    return _BY_NAME.get(key_of(name).removeprefix("bzn_"))


def zone_code(name: str) -> str:
    """The usual code of a zone. One that is not listed goes by the name that it is given."""
    return known_zone(name) or name.upper().removeprefix("BZN|").strip()
