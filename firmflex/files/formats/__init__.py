"""The layouts of series files, one module each. A file's content shows which one it has."""

import re

from firmflex.files.formats import entsoe_xml, price_json
from firmflex.files.formats.dwd import DWD
from firmflex.files.formats.energy_charts import ENERGY_CHARTS
from firmflex.files.formats.entsoe_csv import ENTSOE_CSV
from firmflex.files.formats.grid_operators import GRID_OPERATORS
from firmflex.files.formats.layout import Format
from firmflex.files.formats.plain import PLAIN
from firmflex.files.formats.smard import SMARD
from firmflex.files.formats.tender_overview import TENDER_OVERVIEW

FORMATS: tuple[Format, ...] = (SMARD, TENDER_OVERVIEW, GRID_OPERATORS, ENTSOE_CSV, ENERGY_CHARTS, DWD, PLAIN)
"""The first that recognises a header reads the table, so the most general comes last."""

DOCUMENTS = (
    (re.compile(r"<[?!A-Za-z]"), entsoe_xml.read_document),
    (re.compile(r'\{\s*["}]|\[\s*[{\]]'), price_json.read_document),
)
"""Formats that are not tables, by how their text begins."""
