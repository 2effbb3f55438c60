"""A wind turbine. It has no state and may curtail to zero."""

from firmflex.devices.fittings import INVERTER, fit_inverter
from firmflex.devices.kinds import DeviceType, Key, Rule, Settings
from firmflex.devices.stores import Stores


def _fill(settings: Settings, stores: Stores) -> None:
    """Power rises with the cube of the wind speed, from cut-in to rated speed."""
    speed, cut_in = settings["wind_m_per_s"], settings["cut_in_m_per_s"]
    share = ((speed**3 - cut_in**3) / (settings["rated_m_per_s"] ** 3 - cut_in**3)).clip(0, 1)
    stores.max_kw[:] = settings["peak_kw"] * share * (speed < settings["cut_out_m_per_s"])
    fit_inverter(settings, stores)


WIND = DeviceType(
    name="wind",
    keys=(
        Key("peak_kw", "kW", "Rated power"),
        Key("wind_m_per_s", "m/s", "Wind speed at hub height"),
        Key("cut_in_m_per_s", "m/s", "Speed from which it turns", default=3, varies=False),
        Key("rated_m_per_s", "m/s", "Speed from which it gives its rated power", default=12, varies=False),
        Key("cut_out_m_per_s", "m/s", "Speed from which it stands still", default=25, varies=False),
        INVERTER,
    ),
    fill=_fill,
    rules=(
        Rule(
            lambda s: (
                (s["cut_in_m_per_s"] >= s["rated_m_per_s"]) | (s["rated_m_per_s"] > s["cut_out_m_per_s"])
            ),
            "cut_in_m_per_s, rated_m_per_s and cut_out_m_per_s do not rise in that order",
            "Correct them",
        ),
    ),
)
