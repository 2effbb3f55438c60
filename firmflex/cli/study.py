"""Run an offline study of a market, a fleet or a grid operator's bill.

Each study writes CSV files, summary.json and report.html. Without inputs it runs a small generated example.
"""

import argparse

from firmflex.cli import add_commands


def configure(parser: argparse.ArgumentParser) -> None:
    add_commands(parser, "firmflex.cli.studies", "studies", "NAME")
