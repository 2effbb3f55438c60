"""Arguments that several commands share."""

import argparse
from pathlib import Path


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a scenario's YAML file")


def add_out(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    about = "folder for the results; earlier results in it are replaced" + (
        " (%(default)s)" if default else ""
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=default is None, default=default, help=about
    )


def add_method(parser: argparse.ArgumentParser) -> None:
    about = "how offers become a product (%(default)s)"
    parser.add_argument("--method", choices=("optimal", "freqmatch"), default="optimal", help=about)


def add_broker(parser: argparse.ArgumentParser) -> None:
    about = "MQTT broker to use, as mqtt://HOST:PORT; by default one is started on loopback"
    parser.add_argument("--broker", metavar="URL", help=about)


def add_containers(parser: argparse.ArgumentParser) -> None:
    about = "run the devices in N processes of their own; the results stay the same"
    parser.add_argument("--containers", type=int, metavar="N", help=about)


def add_format(parser: argparse.ArgumentParser) -> None:
    about = "of the result tables (%(default)s); parquet suits large fleets"
    parser.add_argument("--format", choices=("csv", "parquet"), default="csv", help=about)
