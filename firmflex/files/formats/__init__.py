"""The layouts of series files, one module each. A file's header row shows which one it has."""

from firmflex.files.formats.grid_operators import GRID_OPERATORS
from firmflex.files.formats.layout import Format
from firmflex.files.formats.plain import PLAIN
from firmflex.files.formats.smard import SMARD
from firmflex.files.formats.tender_overview import TENDER_OVERVIEW

FORMATS: tuple[Format, ...] = (SMARD, TENDER_OVERVIEW, GRID_OPERATORS, PLAIN)
"""The first that recognises a header reads the file, so the most general comes last."""
