"""The `--model` argument."""

import argparse

MODEL_HELP = (
    "firm, opentumflex, power-node, flexoffer or dfo, or a mix by device type such as "
    "heat_pump=dfo,ev=dfo,opentumflex"
)


def add_model(parser: argparse.ArgumentParser) -> None:
    about = f"how devices describe their flexibility: {MODEL_HELP} (firm)"
    parser.add_argument("--model", default="firm", metavar="NAME", help=about)
