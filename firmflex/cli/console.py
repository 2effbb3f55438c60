"""What commands show in the terminal: a progress bar and the closing table."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.table import Table

    from firmflex.results import Results

MOST_WARNINGS_SHOWN = 3


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a callback that takes the work done and the total. Shows on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(printable(title), total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


def show(results: "Results", folder: str | os.PathLike[str] | None) -> None:
    """Print the closing table, and the first few warnings on stderr. `folder` is where the results went."""
    from rich.console import Console

    summary = results.summary
    warn(summary["warnings"])
    say(f"{summary['title']}: {summary['devices']:,} device{'' if summary['devices'] == 1 else 's'}")
    if summary["products"]:
        console = Console(markup=False, highlight=False, emoji=False)
        with console.capture() as table:
            console.print(_products_table(summary["products"], played=summary["kind"] == "run"))
        print(table.get(), end="")
    else:
        say("No bids were made.")
        say("A bid needs a market, a price that pays, and a fleet that can hold min_bid_kw for a block.")
    if summary["kind"] == "run":
        say(f"Delivered {summary['delivered_mwh']:,.3f} of {summary['requested_mwh']:,.3f} MWh requested.")
        say(f"Profit, with energy, fuel and wear: {summary['profit_eur']:,.2f} EUR")
    else:
        for bid in results._outcome.bids:
            start = results._outcome.horizon.local(bid.product.steps.start)
            say(
                f"{bid.product.name}: {bid.power_kw:,.3f} kW for {bid.product.hours:g} h "
                f"from {start:%Y-%m-%d %H:%M}, at {bid.price:z,.2f} EUR/MW/h"
            )
            if not bid.power_kw:
                say("In some step the spot schedules leave no room. Try another --start, or fewer --minutes.")
    if folder is not None:
        say(f"Results are in {folder}. Open {Path(folder, 'report.html')}")


def printable(text: str) -> str:
    """Without control characters, and with a stand-in for what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text.encode(encoding, "replace").decode(encoding)


def say(text: str) -> None:
    print(printable(text))


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings[:MOST_WARNINGS_SHOWN]:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    if (more := len(warnings) - MOST_WARNINGS_SHOWN) > 0:
        print(f"... and {more:,} more, listed in summary.json.", file=sys.stderr)


def _products_table(products: Mapping[str, Any], played: bool) -> "Table":
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Product", overflow="fold")
    for heading in ("Blocks bid", "Won", "MW·h won", "Capacity EUR" if played else "Value EUR"):
        table.add_column(printable(heading), justify="right", overflow="fold")
    for name, figures in products.items():
        mw_h, eur = f"{figures['awarded_mw_h']:,.3f}", f"{figures['value_eur']:,.2f}"
        table.add_row(name, str(figures["bids"]), str(figures["bids_won"]), mw_h, eur)
    return table
