"""Print the JSON Schema of scenario files, which gives editors completion.

It includes the device types of other installed packages.
"""

import argparse
import sys


def configure(parser: argparse.ArgumentParser) -> None:
    """There are no arguments."""


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.schema import schema_text

    sys.stdout.write(schema_text())
