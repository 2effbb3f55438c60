"""Small made-up files in the layouts of publishers."""

import io
import json
from datetime import timedelta

from openpyxl import Workbook

from firmflex.timeline import start_of

GERMANY, AUSTRIA = "10Y1001A1001A82H", "10YAT-APG------L"


def a44(*series):
    space = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    body = "<type>A44</type>" + "".join(series)
    tag = "Publication_MarketDocument"
    return f'<?xml version="1.0"?>\n<{tag} xmlns="{space}">{body}</{tag}>'


def a44_series(steps, points, minutes=15, sequence=None, curve="A03", zone=GERMANY, currency="EUR"):
    """`points` gives the price by position."""
    tag = "classificationSequence_AttributeInstanceComponent.position"
    start, end = (f"{start_of(step):%Y-%m-%dT%H:%MZ}" for step in (steps.start, steps.stop))
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID><currency_Unit.name>{currency}</currency_Unit.name>"
        + (f"<{tag}>{sequence}</{tag}>" if sequence else "")
        + f"<curveType>{curve}</curveType><Period><timeInterval><start>{start}</start><end>{end}</end>"
        + f"</timeInterval><resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
            for at, price in points.items()
        )
        + "</Period></TimeSeries>"
    )


def entsoe_new(horizon, prices, area="DE-LU", sequence="Without Sequence", header=True):
    """A row a step. As in the real export, the zone is named only in the repeated hour."""

    def when(step):
        time = horizon.local(step)
        repeated = time.replace(fold=0).utcoffset() > time.replace(fold=1).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time.tzname()})" * repeated

    rows = (
        f'"{when(step)} - {when(step + 1)}","BZN|{area}","{sequence}","{price}",""\n'
        for step, price in zip(horizon.steps, prices, strict=True)
    )
    columns = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'
    return columns * header + "".join(rows)


def awattar(first_step, prices):
    starts = [start_of(first_step) + timedelta(hours=hour) for hour in range(len(prices))]
    entries = [
        {"start_timestamp": ms, "end_timestamp": ms + 3_600_000, "marketprice": price, "unit": "Eur/MWh"}
        for ms, price in zip((int(start.timestamp()) * 1000 for start in starts), prices, strict=True)
    ]
    return json.dumps({"object": "list", "data": entries})


def xlsx(*rows, cells=()):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for reference, value in dict(cells).items():
        book.active[reference] = value
    book.save(content := io.BytesIO())
    return content.getvalue()


def saved(folder, content, name="export"):
    """The name has no ending, since only the content may count."""
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name
