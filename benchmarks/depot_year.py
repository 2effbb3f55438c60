"""Time a depot year with 45 cars and taper, and compare windows with one programme for four weeks."""

import time
from dataclasses import replace

from firmflex.studies.depot import example_depot, study_depot

CARS, CHARGER_KW = 45, 50.0


def main() -> None:
    year = example_depot(CARS, 365, CHARGER_KW)
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    results = study_depot(year, ["taper"])
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    print(f"{results.title}, {len(year.stays):,} stays: {cpu_s:.1f} s of CPU, {wall_s:.1f} s in all")

    month = example_depot(CARS, 28, CHARGER_KW)
    for days in (month.window_days, 28):
        cpu_s = time.process_time()
        cost_eur = study_depot(replace(month, window_days=days), ["taper"]).headlines[0].value
        print(
            f"Four weeks in windows of {days} days: {cost_eur:.3f} EUR, {time.process_time() - cpu_s:.1f} s"
        )


if __name__ == "__main__":
    main()
