"""The studies of `firmflex study`, each a module with `configure` and `execute`, like a command."""

from pathlib import Path
from typing import TYPE_CHECKING

from firmflex.cli.console import say, warn

if TYPE_CHECKING:
    from firmflex.studies.output import StudyResults


def finish(results: "StudyResults", folder: Path) -> None:
    """Write a study's results, then print its warnings and headline figures."""
    results.write(folder)
    warn(results.warnings)
    say(results.title)
    for headline in results.headlines:
        say(f"  {headline.name}: {headline.text.replace('−', '-')} {headline.unit}".rstrip())
    say(f"Results are in {folder}. Open {folder / 'report.html'}")
