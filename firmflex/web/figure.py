"""Charts on their own, for notebooks and files."""

import os
from pathlib import Path

from firmflex.arguments import checked
from firmflex.errors import InputError, Problem
from firmflex.outcome import Outcome
from firmflex.web.charts import Chart
from firmflex.web.money import Money
from firmflex.web.pages import templates
from firmflex.web.plots import Plots, groups_of


class Figure:
    """A chart of the report. A notebook shows it as a cell's value."""

    def __init__(self, chart: Chart) -> None:
        self._chart = chart

    def __repr__(self) -> str:
        return f"<Figure {self._chart.values['title']!r}>"

    def _repr_svg_(self) -> str:
        return templates().get_template("figure.svg").render(self._chart.values)

    @checked
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure to a file whose name ends in `.svg` or `.html`."""
        path = Path(path)
        if path.suffix.lower() not in (".svg", ".html"):
            raise InputError(Problem(str(path), "a figure is SVG or HTML", "End the name in .svg or .html"))
        page = templates().get_template("figure.html")
        as_svg = path.suffix.lower() == ".svg"
        text = self._repr_svg_() if as_svg else page.render(self._chart.values, chart=self._chart)
        try:
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(Problem(str(path), f"it cannot be written ({error.strerror})")) from None


def figures_of(outcome: Outcome) -> dict[str, Figure]:
    groups = groups_of(outcome.device_types)
    plots = Plots(outcome, groups)
    money = Money.of(outcome.delivery, groups).charts() if outcome.delivery else {}
    kinds = {
        "bids_": plots.bids(),
        "cover_": plots.cover(),
        "activation_": plots.activations(),
        "money_": money,
        "": plots.day(),
    }
    return {kind + name: Figure(chart) for kind, found in kinds.items() for name, chart in found.items()}
