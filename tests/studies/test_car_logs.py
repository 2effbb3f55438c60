import pytest

from firmflex.errors import InputError
from firmflex.studies.car_logs import CAR_KEYS, CAR_SETTINGS, read_stays
from firmflex.studies.study_file import open_study

TRIPS = "device,depart,arrive,km\n"


def stays_of(folder, key, log, more="", start="2025-05-05"):
    (folder / "log.csv").write_text(log)
    (folder / "study.yaml").write_text(f"start: {start}\ndays: 1\n{key}: log.csv\n{more}")
    return read_stays(*open_study(folder / "study.yaml", CAR_SETTINGS, CAR_KEYS), efficiency=0.9)


def test_a_car_is_plugged_in_between_its_trips(tmp_path):
    log = (
        TRIPS
        + "a,2025-05-04 23:00,2025-05-05 01:00,10\na,2025-05-05 08:05,2025-05-05 09:10,50\n"
        + "b,2025-05-01 08:00,2025-05-01 09:00,5\n"
    )
    stays, _ = stays_of(tmp_path, "driving_log", log, "kwh_per_100_km: 20")
    assert list(zip(stays.car, stays.first, stays.stop, stays.need_kwh, strict=True)) == [
        (0, 4, 32, 2),
        (0, 37, 96, 10),
        (1, 0, 96, 0),
    ]


def test_driving_energy_matches_the_published_fleet(tmp_path):
    # Consumption, then the km and the cars of a weekday, a Saturday and a Sunday.
    pools = [
        (15.0, (239, 289, 280), (1, 1, 1)),
        (12.7, (52, 47, 43), (44, 33, 32)),
        (12.6, (180, 128, 179), (3, 2, 4)),
        (15.6, (289, 333, 195), (4, 1, 1)),
        (12.7, (74, 90, 166), (15, 3, 2)),
    ]
    need_kwh = [0.0, 0.0, 0.0]
    for consumption, distances, counts in pools:
        for day, (km, cars) in enumerate(zip(distances, counts, strict=True)):
            log = TRIPS + "".join(f"{car},2025-05-05 08:00,2025-05-05 12:00,{km}\n" for car in range(cars))
            need_kwh[day] += stays_of(tmp_path, "driving_log", log, f"kwh_per_100_km: {consumption}")[
                0
            ].need_kwh.sum()
    assert need_kwh == pytest.approx([715.772, 358.821, 379.552])
    assert (261 * need_kwh[0] + 52 * need_kwh[1] + 52 * need_kwh[2]) / 900 == pytest.approx(250.235, abs=5e-4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,2025-03-30 09:00,2025-03-30 08:00,5", "line 2: this is not a trip"),
        ("a,2025-03-30 08:00,2025-03-30 09:00,-5", "not a trip"),
        ("a,2025-03-30 01:00,2025-03-30 02:30,5", "02:30 does not exist"),
        ("a,2025-03-30 08:00,2025-03-30 10:00,5\na,2025-03-30 09:00,2025-03-30 11:00,5", "line 3.*line 2"),
        ("a,2025-04-30 08:00,2025-04-30 10:00,5", "no car"),
        ("=a,2025-03-30 08:00,2025-03-30 10:00,5", "formula"),
    ],
)
def test_faulty_trips_are_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        stays_of(tmp_path, "driving_log", TRIPS + rows, start="2025-03-30")


def test_every_change_to_a_charging_log_is_noted(tmp_path):
    log = (
        "who,arrive,leave,energy_kwh\na,2025-05-05 08:00,2025-05-05 12:00,30\n"
        "a,2025-05-05 11:00,2025-05-07 12:00,20\n"
        "b,2025-05-05 08:00,,3\nc,2025-05-05 08:00,2025-05-05 09:00,3\n"
    )
    stays, notes = stays_of(tmp_path, "charging_log", log, "columns: {device: who}\nmost_cars: 1")
    assert (stays.cars, *stays.first, *stays.stop, *stays.capacity_kwh) == (("a",), 32, 96, 45)
    assert [word for word in ("no end", "overlap", "battery") if word in " ".join(notes)] == [
        "no end",
        "overlap",
        "battery",
    ]
