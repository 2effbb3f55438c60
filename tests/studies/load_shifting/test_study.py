import pandas as pd
import pytest

from firmflex import InputError
from firmflex.cli import main
from firmflex.studies.load_shifting import Segment, ShiftingTerms, study_load_shifting
from firmflex.studies.market.changes import changed
from firmflex.studies.market.example import example_system

SHORT = changed(example_system(days=1), retire_mw={"natural gas": 5500, "oil": 3200})


def test_segments_are_shed_in_order_of_value_and_only_as_far_as_needed(tmp_path):
    (tmp_path / "segments.csv").write_text("mills@900,smelters@300\n" + "5000,200\n" * 96)
    whole = study_load_shifting(SHORT, power_mw=10).tables["shedding"].iloc[0]
    tables = study_load_shifting(SHORT, power_mw=10, segments=tmp_path / "segments.csv").tables
    mills, smelters, rest = tables["shedding"][:3].itertuples()
    assert (smelters.most_mw, rest.shed_mwh) == (200, 0)
    assert smelters.hours == whole["hours"] > 0
    assert mills.shed_mwh + smelters.shed_mwh == pytest.approx(whole["shed_mwh"])
    assert tables["prices"]["value"].max() == 900


def test_a_profile_limits_the_portfolio(tmp_path):
    (tmp_path / "profile.csv").write_text("down_share,levy_eur_per_mwh\n" + "0.5,20\n" * 96)
    shifts = study_load_shifting(SHORT, power_mw=100, profile=tmp_path / "profile.csv").tables["shifts"]
    assert (shifts["power_mw"].min(), shifts["power_mw"].max()) == (-100, 50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power_mw": [0]}, "power_mw: it is 0"),
        ({"segments": [Segment("all", 2 * SHORT.load_mw, 100)]}, "exceed the whole load"),
        ({"segments": [Segment("dear", SHORT.load_mw, 9000)]}, "value of lost load is 9000"),
        ({"segments": [Segment("short", SHORT.load_mw[:4], 100)]}, "does not fit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        study_load_shifting(SHORT, **options)


def test_terms_under_which_nothing_can_move_are_refused():
    with pytest.raises(InputError, match="no load can move"):
        ShiftingTerms(levels=1)


def test_in_the_example_each_strategy_is_best_at_its_own_aim(tmp_path):
    assert main(["study", "load-shifting", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv")
    system, profit = (table[table["strategy"] == name].reset_index() for name in ("system_cost", "profit"))
    assert (system["system_saving_eur"] >= profit["system_saving_eur"] - 1e-3).all()
    assert (profit["profit_eur_per_mw"] >= system["profit_eur_per_mw"] - 1e-3).all()
    assert profit["profit_eur_per_mw"].is_monotonic_decreasing
    assert profit["hours_that_differ"].iloc[-1] > 0
    assert pd.read_csv(tmp_path / "shedding.csv")["shed_mwh"][0] > 0
