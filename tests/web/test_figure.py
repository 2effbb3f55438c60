from xml.etree import ElementTree

import pytest

from firmflex.errors import InputError
from firmflex.results import Results
from tests.outcomes import pool_outcome, run_outcome


def test_a_pool_has_no_figures_of_delivery_or_money():
    pool, run = (set(Results(make()).figures) for make in (pool_outcome, run_outcome))
    assert pool == {"bids_afrr_pos", "cover_afrr_pos", "power", "day_ahead_price"}
    assert run - pool == {"bids_afrr_neg", "activation_afrr_pos", "money_by_market", "money_by_type"}


def test_a_notebook_gets_well_formed_svg_whatever_the_names():
    figures = Results(run_outcome(device_types=["<R&D>", "ev", "pv"])).figures
    texts = {name: set(ElementTree.fromstring(one._repr_svg_()).itertext()) for name, one in figures.items()}
    assert {"<R&D>", "Cars", "MW", "Local time, Europe/Berlin"} <= texts["cover_afrr_pos"]
    assert {"<R&D>", "19.94"} <= texts["money_by_type"]


def test_a_saved_figure_is_the_chart_of_the_report(tmp_path):
    (results := Results(run_outcome())).write(tmp_path)
    for name in ("cover.svg", "cover.html"):
        results.figures["cover_afrr_pos"].save(tmp_path / name)
    svg, page, report = ((tmp_path / name).read_text() for name in ("cover.svg", "cover.html", "report.html"))
    paths = [line for line in svg.splitlines() if line.startswith("<path")]
    assert len(paths) == 2 and all(path in page and path in report for path in paths)


@pytest.mark.parametrize(("name", "cause"), [("a.png", "SVG or HTML"), ("none/a.svg", "cannot be written")])
def test_a_file_that_cannot_be_saved_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        Results(run_outcome()).figures["power"].save(tmp_path / name)


def test_a_destination_that_is_no_path_is_bad_input():
    results = Results(pool_outcome())
    for write in (results.write, results.figures["power"].save):
        with pytest.raises(InputError, match="Give a path"):
            write(None)
