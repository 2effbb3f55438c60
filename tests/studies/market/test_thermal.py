from dataclasses import replace

import numpy as np
import pytest

from firmflex.studies.market import BiddingRules
from firmflex.studies.market.costs import Conditions
from firmflex.studies.market.example import example_system
from firmflex.studies.market.thermal import ThermalPlants
from firmflex.studies.market.trading import Market

STEP = range(1)


def block(**rules):
    """The worked examples' hard coal block, at full load."""
    given = {"max_mw": 500, "min_mw": 200, "efficiency": 0.4, "variable_eur_per_mwh": 1.26, "heat_mw": 600}
    given |= {"ramp_up_mw": 337.5, "ramp_down_mw": 337.5, "min_up_hours": 1, "min_down_hours": 6}
    plant = replace(
        example_system().plants.rows([11]), **{key: np.array([1.0 * x]) for key, x in given.items()}
    )
    fuels = {"hard coal": np.array([10.0]), "natural gas": np.array([18.0])}
    one_step = {"load_mw": np.ones(1), "co2_eur_per_t": np.array([8.0])}
    system = replace(example_system(), plants=plant, fuel_eur_per_mwh=fuels, **one_step)
    plain = BiddingRules(availability=1, summer_maintenance=0, markup=0, start_cost_factor=1, **rules)
    return ThermalPlants(
        plant, Conditions.of(system, plain), np.full(16, 41.0), plant.district.tolist(), plain
    )


def run_step(plants, power_mw):
    offers = plants.offers(Market.SPOT, STEP)
    plants.award(Market.SPOT, np.array([power_mw, 0.0]), np.zeros(2))
    plants.close(0, True)
    return offers


def test_heat_is_priced_at_lost_power_or_at_the_boiler_and_lowers_the_spot_bids():
    plants = block()
    assert plants.offers(Market.HEAT, STEP).price == pytest.approx([4.95, 20], abs=0.01)
    plants.award(Market.HEAT, np.array([100.0, 0.0]), np.zeros(2))
    spot = plants.offers(Market.SPOT, STEP)
    assert spot.price == pytest.approx([33 - 30.4 * 500 / (6 * 200) - 100 * 20 / 200, 28.05], abs=0.01)
    assert spot.power_mw.sum() == 500 - 0.15 * 100


def test_a_plant_with_reserve_stays_on_and_offers_its_calls_at_cost():
    plants = block(linear_ramps=True)
    plants.output_mw = np.array([400.0])
    for market, held_mw in ((Market.RESERVE_POS, 50.0), (Market.RESERVE_NEG, 30.0)):
        plants.offers(market, range(16))
        plants.award(market, np.array([held_mw]), np.zeros(1))
    spot = plants.offers(Market.SPOT, STEP)
    assert (0.25 * spot.power_mw).tolist() == [78.75, 27.5]
    assert spot.price[0] == -3000
    plants.award(Market.SPOT, spot.power_mw, np.zeros(2))
    calls = [plants.offers(market, STEP) for market in (Market.CALL_POS, Market.CALL_NEG)]
    assert [call.power_mw[0] for call in calls] == [50, 30]
    assert [call.price[0] for call in calls] == pytest.approx([33, -33], abs=0.01)
    plants.close(0, True)
    assert plants.output_mw == 450


def test_a_rejected_plant_stays_out_for_its_downtime_and_a_started_one_on_for_its_run():
    plants = block()
    run_step(plants, 0)
    assert [run_step(plants, 0).power_mw.sum() for _ in range(23)] == [0] * 23
    start = run_step(plants, 200)
    assert start.power_mw.sum() == 337.5
    assert start.price[1] == start.price[0] > 33
    assert [run_step(plants, 200).price[0] == -3000 for _ in range(4)] == [True, True, True, False]
    assert plants.books().totals["starts"] == 1


def test_efficiency_is_taken_at_the_previous_output():
    plants = block(part_load_loss=0.4)
    full, half = run_step(plants, 250), run_step(plants, 250)
    assert (half.price[1] - 1.26) == pytest.approx((full.price[1] - 1.26) / 0.9)
