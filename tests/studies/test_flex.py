import json

import numpy as np
import pandas as pd
import pytest

from firmflex.cli import main
from firmflex.files.scenario_writer import write_scenario
from firmflex.flexibility.models.choice import MODELS
from firmflex.studies.compare import compare
from firmflex.studies.flex import flex
from tests.fleets import AUTUMN, SPRING, battery, random_scenario, scenario_of

# Brandt (2021): steps, longest run, most kWh and most kW of the negative plans that need no schedule.
PUBLISHED = [
    ("opentumflex", "pv", (43, 42, 11.913, 2.897)),
    ("power-node", "pv", (43, 1, 0.724, 2.897)),
    ("flexoffer", "heat_pump", (96, 1, 0.703, 2.811)),
    ("dfo", "heat_pump", (96, 96, 7.645)),
]


@pytest.mark.parametrize(("model", "device", "figures"), PUBLISHED)
def test_apartment_meets_the_published_figures(model, device, figures, shared):
    metrics = flex(shared / "scenarios/apartment/scenario.yaml", model).tables["metrics"]
    metrics = metrics.set_index(["device", "direction"])
    assert metrics.loc[device, "neg"].tolist()[: len(figures)] == pytest.approx(figures, rel=0.003)
    assert not metrics.loc[device, "pos"].any()


@pytest.mark.parametrize("model", [*MODELS, "heat_pump=dfo,ev=flexoffer,opentumflex"])
def test_flex_writes_plans_that_agree_with_its_metrics(model, tmp_path):
    path, out = write_scenario(random_scenario(1, AUTUMN, count=6), tmp_path), tmp_path / "out"
    assert main(["flex", str(path), "--model", model, "--out", str(out)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["kind"], summary["firm"]) == (1, "flex", model == "firm")
    assert ("not firm" in (out / "report.html").read_text()) == (model != "firm")
    metrics, plans = pd.read_csv(out / "metrics.csv"), pd.read_csv(out / "plans.csv")
    assert ",".join(metrics) == "device,direction,steps,longest_steps,max_energy_kwh,max_power_kw"
    assert len(metrics) == 12
    hours = (pd.to_datetime(plans.end, utc=True) - pd.to_datetime(plans.start, utc=True)).dt.seconds / 3600
    energy_kwh = (plans.power_kw * hours).groupby([plans.device, plans.direction, plans.plan]).sum()
    stated = metrics[metrics.steps > 0].set_index(["device", "direction"]).max_energy_kwh
    assert len(stated) >= 1
    assert energy_kwh.groupby(level=[0, 1]).max().to_dict() == pytest.approx(stated.to_dict(), abs=1e-4)


def test_model_that_describes_no_device_says_so(tmp_path):
    results = flex(scenario_of([battery()]), "dfo")
    results.write(tmp_path)
    assert results.tables["plans"].empty
    assert "no offers of: battery" in results.warnings[1]


def test_unknown_model_exits_with_two_and_writes_nothing(tmp_path, capsys):
    path = write_scenario(scenario_of([battery()]), tmp_path)
    assert main(["flex", str(path), "--model", "best", "--out", str(tmp_path / "out")]) == 2
    assert "Choose from firm, opentumflex" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_compare_shows_that_only_firm_offers_are_all_kept(tmp_path, capsys):
    path, out = write_scenario(random_scenario(3, SPRING, count=12), tmp_path), tmp_path / "out"
    assert main(["compare", str(path), "--out", str(out)]) == 0
    assert "power-node" in capsys.readouterr().out
    table = pd.read_csv(out / "comparison.csv").set_index("model")
    assert list(table.index) == list(MODELS)
    assert (table.offers > 0).all()
    assert (table.broken_on_schedule_share > 0).tolist() == [False, True, True, True, True]
    assert len(pd.read_csv(out / "products.csv")) == 5 * 3 * 6
    assert json.loads((out / "summary.json").read_text())["models"]["firm"]["broken_share"] == 0


def test_four_hour_product_needs_sixteen_power_nodes():
    def blocks_formed(count):
        plans = {f"plan {n}": np.where(np.arange(96) % 16 == n, 1.0, 0.5) for n in range(count)}
        devices = [battery(name, power_kw=name) for name in plans]
        return compare(scenario_of(devices, series=plans), ["power-node"]).tables["comparison"].fcr_blocks[0]

    assert (blocks_formed(15), blocks_formed(16)) == (0, 6)


def test_dfo_lets_the_apartment_form_a_negative_product_in_every_block(shared):
    models = ["opentumflex", "heat_pump=dfo,ev=dfo,opentumflex"]
    table = compare(shared / "scenarios/apartment/scenario.yaml", models, method="freqmatch").tables
    alone, mixed = table["comparison"].afrr_neg_blocks
    assert 0 < alone < mixed == 6


def test_like_power_nodes_spread_over_the_steps_of_a_block():
    devices = [battery(f"b{number}") for number in range(100)]
    assert compare(scenario_of(devices), ["power-node"]).tables["comparison"].afrr_pos_blocks[0] == 6
