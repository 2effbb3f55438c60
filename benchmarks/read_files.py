"""CPU time and peak memory of each reader on ten times the rows, as ratios. Exits 1 where one is above 12."""

import gc
import io
import json
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from openpyxl import Workbook

from firmflex.files.charging_log import read_charging_log
from firmflex.files.scenario import load_scenario
from firmflex.files.seconds import read_seconds
from firmflex.files.series import read_series

ROWS, MOST_RATIO, ROUNDS = 4800, 12, 5
START, STEP = datetime(2024, 1, 1, tzinfo=UTC), timedelta(minutes=15)
BERLIN = ZoneInfo("Europe/Berlin")


def samples(rows: int, step: timedelta = STEP) -> Iterator[tuple[datetime, float]]:
    return (((START + row * step).astimezone(BERLIN), row * 7919 % 1_000_003 / 100) for row in range(rows))


def plain(rows: int, step: timedelta = STEP) -> str:
    return "time,value\n" + "".join(f"{at.isoformat()},{value}\n" for at, value in samples(rows, step))


def smard(rows: int) -> str:
    lines = (f"{at:%d.%m.%Y %H:%M};;{str(value).replace('.', ',')}\n" for at, value in samples(rows))
    return "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]\n" + "".join(lines)


def entsoe_csv(rows: int) -> str:
    lines = (f"{at:%d.%m.%Y %H:%M} - {at + STEP:%d.%m.%Y %H:%M},{value}\n" for at, value in samples(rows))
    return "MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "".join(lines)


def entsoe_xml(rows: int) -> str:
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{n}</price.amount></Point>" for n in range(1, 97)
    )
    days = (
        f"<TimeSeries><Period><timeInterval><start>{START + timedelta(day)}</start>"
        f"<end>{START + timedelta(day + 1)}</end></timeInterval><resolution>PT15M</resolution>{points}"
        "</Period></TimeSeries>"
        for day in range(rows // 96)
    )
    return f"<Publication_MarketDocument>{''.join(days)}</Publication_MarketDocument>"


def awattar(rows: int) -> str:
    starts = ((int(at.timestamp()) * 1000, value) for at, value in samples(rows))
    data = [{"start_timestamp": ms, "end_timestamp": ms + 900_000, "marketprice": v} for ms, v in starts]
    return json.dumps({"data": data})


def workbook(rows: int) -> bytes:
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("time", "value"), *((at.replace(tzinfo=None), value) for at, value in samples(rows))]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def charging_log(rows: int) -> str:
    lines = (f"car,{at.isoformat()},{(at + timedelta(1)).isoformat()},{kwh}\n" for at, kwh in samples(rows))
    return "device,arrive,leave,energy_kwh\n" + "".join(lines)


def devices(rows: int) -> str:
    lines = (f"b{row},battery,{1 + row / 100},10,0.9,0.5\n" for row in range(rows))
    return "id,type,power_kw,capacity_kwh,efficiency,soc\n" + "".join(lines)


def load_fleet(path: Path) -> object:
    path.with_name("prices").write_text(plain(96))
    keys = f"start: 2024-01-01\ntimezone: UTC\nday_ahead: prices\ndevices: {path.name}"
    path.with_name("scenario").write_text(keys)
    return load_scenario(path.with_name("scenario"))


CASES: dict[str, tuple[Callable[[int], str | bytes], Callable[[Path], object]]] = {
    "time,value": (plain, read_series),
    "SMARD": (smard, read_series),
    "ENTSO-E CSV": (entsoe_csv, read_series),
    "ENTSO-E XML": (entsoe_xml, read_series),
    "aWATTar": (awattar, read_series),
    "xlsx": (workbook, read_series),
    "seconds": (partial(plain, step=timedelta(seconds=1)), read_seconds),
    "charging log": (charging_log, read_charging_log),
    "devices": (devices, load_fleet),
}


def cpu_s(read: Callable[[], object], times: int) -> float:
    gc.collect()
    start = time.process_time()
    for _ in range(times):
        read()
    return (time.process_time() - start) / times


def peak_bytes(read: Callable[[], object]) -> int:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    worst = 0.0
    with TemporaryDirectory() as folder:
        for name, (make, read) in CASES.items():
            small, large = Path(folder, "small"), Path(folder, "large")
            for path, rows in ((small, ROWS), (large, 10 * ROWS)):
                content = make(rows)
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
            read(small)
            # Ten small reads take as long as one large one, so other load on the machine hits both alike.
            rounds = [
                (cpu_s(partial(read, small), 10), cpu_s(partial(read, large), 1)) for _ in range(ROUNDS)
            ]
            small_s, large_s = map(min, zip(*rounds, strict=True))
            small_bytes, large_bytes = (peak_bytes(partial(read, path)) for path in (small, large))
            ratios = large_s / small_s, large_bytes / small_bytes
            worst = max(worst, *ratios)
            figures = f"{large_s:5.2f} s, {large_bytes / 1e6:4.0f} MB for {10 * ROWS:,} rows"
            print(f"{name:13} time {ratios[0]:4.1f} ×  memory {ratios[1]:4.1f} ×  ({figures})", flush=True)
    return int(worst > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
