"""Time and peak memory of `firmflex run` on a scenario: python benchmarks/run_day.py SCENARIO [OPTIONS]

With --devices N it also plays the same day with the fleet repeated to that size, and gives the ratio.
Other options go to `run`; with --devices, only to the large run.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import yaml
from measuring import command_cost, resized

from firmflex import load_scenario
from firmflex.files.scenario_writer import write_scenario


def enlarged(path: Path, devices: int, folder: Path) -> Path:
    """A scenario with the files of the given one, except for its fleet."""
    written = write_scenario(replace(resized(load_scenario(path), devices), markets={}), folder)
    keys = yaml.safe_load(path.read_text())
    for owner, key in [
        (keys, "day_ahead"),
        (keys, "series"),
        *((m, "results") for m in keys["markets"].values()),
    ]:
        if isinstance(owner.get(key), str):
            owner[key] = str(path.resolve().parent / owner[key])
    keys |= {key: f"{key}.csv" for key in ("devices", "ev_sessions") if key in keys}
    written.write_text(yaml.safe_dump(keys))
    return written


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--devices", type=int)
    arguments, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        firmflex, out = ("-m", "firmflex"), ("--out", Path(folder, "results"))
        command_cost(*firmflex, "demo", *out)  # Compiles the kernels, if they are not on disk yet.
        given = command_cost(
            *firmflex, "run", arguments.scenario, *out, *([] if arguments.devices else options)
        )
        print(f"as given: {given}", flush=True)
        if arguments.devices:
            path = enlarged(arguments.scenario, arguments.devices, Path(folder))
            large = command_cost(*firmflex, "run", path, *out, *options)
            ratios = f"{large.wall_s / given.wall_s:.1f} × time, {large.cpu_s / given.cpu_s:.1f} × CPU"
            print(f"{arguments.devices:,} devices: {large}: {ratios}")


if __name__ == "__main__":
    main()
