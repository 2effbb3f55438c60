"""A household as OpenTUMFlex describes it, planned with the site model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.stores import Stores
from firmflex.sites.planning import plan_sites
from firmflex.sites.replay import heat_states_kwh
from firmflex.sites.site import Heat, Limits, Site, Unit
from firmflex.sites.solve import Effort
from firmflex.timeline import STEP_HOURS, STEP_MINUTES

# Battery and heat store stay within these shares of their size, and end at least half full.
LOW_SHARE, HIGH_SHARE, FINAL_SHARE = 0.1, 0.9, 0.5
KELVIN = 273.15
_KWH_PER_MWH = 1000.0


@dataclass(frozen=True, slots=True)
class Storage:
    """A battery or a heat store. A heat store's power is its size per hour, whatever `power_kw` says."""

    capacity_kwh: float = 0.0
    power_kw: float = 0.0
    soc: float = 0.5
    efficiency: float = 1.0
    min_power_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class Stay:
    """A car charges in `steps`. OpenTUMFlex's offers also count the step `steps.stop`."""

    steps: range
    soc: float
    target_soc: float


@dataclass(frozen=True, slots=True)
class Car:
    capacity_kwh: float = 0.0
    power_kw: float = 0.0
    efficiency: float = 1.0
    stays: tuple[Stay, ...] = ()


@dataclass(frozen=True, slots=True)
class HeatPumpMap:
    """Electric power and COP, as outdoor temperatures by supply temperatures, both rising."""

    outdoor_k: FloatArray
    supply_k: FloatArray
    power_kw: FloatArray
    cop: FloatArray
    nominal_supply_k: float

    def at(self, outdoor_c: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Power and COP at the nominal supply temperature, on a cubic fitted over the outdoor temperature."""
        degree, fitted = min(3, len(self.outdoor_k) - 1), []
        outdoor_k = (outdoor_c + KELVIN).clip(self.outdoor_k[0], self.outdoor_k[-1])
        for table in (self.power_kw, self.cop):
            nominal = [np.interp(self.nominal_supply_k, self.supply_k, row) for row in table]
            curve = np.polyfit(self.outdoor_k - KELVIN, nominal, degree)
            fitted.append(np.polyval(curve, outdoor_k - KELVIN).clip(0))
        return fitted[0], fitted[1]


@dataclass(frozen=True, slots=True)
class Household:
    """Series by step, with prices in EUR/kWh, and the devices. One of size zero is absent."""

    outdoor_c: FloatArray
    solar_share: FloatArray
    heat_demand_kw: FloatArray
    load_kw: FloatArray
    import_eur_per_kwh: FloatArray
    export_eur_per_kwh: FloatArray
    gas_eur_per_kwh: FloatArray
    pv_kw: float = 0.0
    battery: Storage = Storage()
    heat_store: Storage = Storage()
    car: Car = Car()
    heat_pump: HeatPumpMap | None = None
    chp_kw: float = 0.0
    chp_electric_efficiency: float = 0.3
    chp_thermal_efficiency: float = 0.65
    boiler_kw: float = 0.0
    boiler_efficiency: float = 1.0
    place: str = "household"
    warnings: tuple[str, ...] = ()

    @property
    def step_count(self) -> int:
        return len(self.load_kw)


@dataclass(frozen=True, slots=True)
class HouseholdSchedule:
    """`series` has OpenTUMFlex's names and signs: powers in kW, and states in % at the end of the step."""

    series: dict[str, FloatArray]
    cost_eur: float
    warnings: list[str]


def schedule_household(household: Household, effort: Effort | None = None) -> HouseholdSchedule:
    """The cheapest schedule found. A heat demand that cannot be met raises an `InputError`."""
    (plan,) = plan_sites([household_site(household)], _clock_time, effort=effort)
    power_kw = {unit.id: np.abs(row) for unit, row in zip(plan.site.units, plan.power_kw, strict=True)}
    stores, zero = plan.site.stores(), np.zeros(household.step_count)
    states = dict(zip(power_kw, stores.states_kwh(plan.power_kw), strict=True))
    battery_kw = plan.power_kw[list(power_kw).index("bat")] if "bat" in power_kw else zero
    series = _electric_series(household, power_kw.get("pv", zero), battery_kw, plan.meter_kw)
    series |= _heat_series(household, *(power_kw.get(name, zero) for name in ("hp", "chp", "boiler")))
    series["EV_power"] = power_kw.get("ev", zero)
    series["EV_SOC"] = _percent(states.get("ev", zero), household.car.capacity_kwh)
    series["bat_SOC"] = series["SOC_elec"] = _percent(states.get("bat", zero), household.battery.capacity_kwh)
    series["SOC_heat"] = _percent(
        heat_states_kwh(plan.site, plan.power_kw), household.heat_store.capacity_kwh
    )
    return HouseholdSchedule(series, plan.cost_eur, [*household.warnings, *plan.warnings])


def _clock_time(column: int) -> str:
    return "step {} ({:02d}:{:02d})".format(column, *divmod(column * STEP_MINUTES, 60))


def _percent(state_kwh: FloatArray, size_kwh: float) -> FloatArray:
    return 100 * state_kwh / size_kwh if size_kwh else np.zeros_like(state_kwh)


def _electric_series(
    household: Household, pv_kw: FloatArray, battery_kw: FloatArray, meter_kw: FloatArray
) -> dict[str, FloatArray]:
    # The offer rules compare exactly, so a balanced meter must read zero.
    meter_kw = np.where(np.abs(meter_kw) < 1e-9, 0.0, meter_kw)
    bought, sold, charged = (-meter_kw).clip(0), meter_kw.clip(0), (-battery_kw).clip(0)
    used = np.minimum(pv_kw, household.load_kw)
    return {
        "PV_power": pv_kw,
        "pv_pv2demand": used,
        "pv_pv2grid": np.minimum(pv_kw - used - charged, sold).clip(0),
        "grid_import": bought,
        "grid_export": sold,
        "Last_elec": household.load_kw,
        "bat_grid2bat": np.minimum(bought, charged),
        "bat_input_power": charged,
        "bat_output_power": battery_kw.clip(0),
    }


def _heat_series(
    household: Household, pump_kw: FloatArray, chp_kw: FloatArray, boiler_kw: FloatArray
) -> dict[str, FloatArray]:
    zero = np.zeros(household.step_count)
    running_kw, cop = household.heat_pump.at(household.outdoor_c) if household.heat_pump else (zero, zero)
    gas_per_kw = 1 / household.chp_electric_efficiency
    heat_per_kw = gas_per_kw * household.chp_thermal_efficiency
    taken_kw = household.heat_demand_kw - pump_kw * cop - chp_kw * heat_per_kw - boiler_kw
    return {
        "HP_operation": (pump_kw > 0).astype(float),
        "HP_elec_power": pump_kw,
        "HP_heat_power": pump_kw * cop,
        "HP_ele_run": running_kw,
        "HP_heat_run": running_kw * cop,
        "HP_COP": cop,
        "CHP_operation": (chp_kw > 0).astype(float),
        "CHP_elec_pow": chp_kw,
        "CHP_heat_pow": chp_kw * heat_per_kw,
        "CHP_elec_run": zero + household.chp_kw,
        "CHP_heat_run": zero + household.chp_kw * heat_per_kw,
        "CHP_gas_run": zero + household.chp_kw * gas_per_kw,
        "boiler_heat_power": boiler_kw,
        "sto_heat_power_pos": taken_kw.clip(min=0),
        "sto_heat_power_neg": taken_kw.clip(max=0),
        "Last_heat": household.heat_demand_kw,
    }


def household_site(household: Household) -> Site:
    steps, size = household.step_count, household.heat_store.capacity_kwh
    heat = Heat(household.heat_demand_kw, size * household.heat_store.soc, *_band(size, steps), 1, size)
    units = [*_electric_units(household), *_heat_units(household)]
    prices = household.import_eur_per_kwh * _KWH_PER_MWH, household.export_eur_per_kwh * _KWH_PER_MWH
    return Site("household", units, Limits.none(steps), *prices, heat, household.place)


def _band(size_kwh: float, steps: int) -> tuple[FloatArray, FloatArray]:
    low = np.full(steps, LOW_SHARE * size_kwh)
    low[-1] = FINAL_SHARE * size_kwh
    return low, np.full(steps, HIGH_SHARE * size_kwh)


def _plant(steps: int, least_kw: FloatArray | float, most_kw: FloatArray | float) -> Stores:
    store = Stores.blank(1, steps)
    store.min_kw[:], store.max_kw[:] = least_kw, most_kw
    return store


def _electric_units(household: Household) -> Iterator[Unit]:
    steps, battery, car = household.step_count, household.battery, household.car
    yield Unit("load", _plant(steps, -household.load_kw, -household.load_kw))
    if household.pv_kw:
        yield Unit("pv", _plant(steps, 0, household.pv_kw * household.solar_share))
    if battery.capacity_kwh:
        power_kw = min(battery.power_kw, battery.capacity_kwh)
        store = _plant(steps, -power_kw, power_kw)
        store.initial_kwh[:] = battery.capacity_kwh * battery.soc
        store.per_kw_drawn[:] = STEP_HOURS * battery.efficiency
        store.per_kw_fed[:] = STEP_HOURS / battery.efficiency
        store.low_kwh[:], store.high_kwh[:] = _band(battery.capacity_kwh, steps)
        yield Unit("bat", store)
    if car.capacity_kwh:
        store = _plant(steps, 0, 0)
        store.per_kw_drawn[:], store.high_kwh[:] = STEP_HOURS * car.efficiency, car.capacity_kwh
        for stay in (stay for stay in car.stays if stay.steps):
            first, stop = stay.steps.start, stay.steps.stop
            store.min_kw[0, first:stop] = -car.power_kw
            store.keep[0, first], store.inflow_kwh[0, first] = 0, car.capacity_kwh * stay.soc
            store.low_kwh[0, stop - 1] = car.capacity_kwh * stay.target_soc
        yield Unit("ev", store)


def _heat_units(household: Household) -> Iterator[Unit]:
    steps, gas_eur_per_mwh = household.step_count, household.gas_eur_per_kwh * _KWH_PER_MWH
    ones = np.ones(steps)
    if household.heat_pump:
        power_kw, cop = household.heat_pump.at(household.outdoor_c)
        yield Unit("hp", _plant(steps, -power_kw, 0), least_kw=power_kw, heat_per_kw=cop)
    if household.chp_kw:
        store, electric = _plant(steps, 0, household.chp_kw), household.chp_electric_efficiency
        store.feed_cost_eur_per_mwh[:] = gas_eur_per_mwh / electric
        heat_per_kw = ones * household.chp_thermal_efficiency / electric
        yield Unit("chp", store, least_kw=ones * household.chp_kw, heat_per_kw=heat_per_kw)
    if household.boiler_kw:
        store = _plant(steps, 0, household.boiler_kw)
        store.feed_cost_eur_per_mwh[:] = gas_eur_per_mwh / household.boiler_efficiency
        yield Unit("boiler", store, heat_per_kw=ones, metered=False)
