import pytest

from firmflex.cli import main


@pytest.fixture
def clear(tmp_path, capsys):
    bids = tmp_path / "bids.csv"
    bids.write_text('id,power_mw,price\nchp,5,12.5\n"cars, north",0.1,-3\n007,4,40\n')

    def run(demand_mw, pricing):
        code = main(["clear", str(bids), "--demand-mw", demand_mw, "--pricing", pricing])
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(("pricing", "paid"), [("pay-as-bid", "-3"), ("pay-as-cleared", "12.5")])
def test_awards_are_printed_in_input_order(clear, pricing, paid):
    table = f'id,awarded_mw,price_paid\nchp,0.2,12.5\n"cars, north",0.1,{paid}\n007,0,0\n'
    assert clear("0.3", pricing) == (0, table, "")


def test_uncovered_demand_is_reported_beside_the_table(clear):
    code, table, note = clear("10", "pay-as-cleared")
    assert code == 0
    assert table.endswith("007,4,40\n")
    assert "0.9 MW" in note


@pytest.mark.parametrize("demand_mw", ["-1", "nan", "inf"])
def test_bad_demand_exits_2(clear, demand_mw):
    code, table, note = clear(demand_mw, "pay-as-bid")
    assert (code, table) == (2, "")
    assert "--demand-mw" in note


@pytest.mark.parametrize(
    ("label", "code"),
    [("Price [EUR/MWh]", 0), ("Price (€/MW/h)", 0), ("price_eur_per_mw", 0), ("Price [ct/kWh]", 2)],
)
def test_price_column_may_state_its_unit(clear, tmp_path, label, code):
    (tmp_path / "bids.csv").write_text(f"ID;Power [MW];{label}\na;1,5;20\n", "utf-8")
    assert clear("1", "pay-as-bid")[:2] == (code, "" if code else "id,awarded_mw,price_paid\na,1,20\n")
