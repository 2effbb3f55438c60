"""Lets `python -m firmflex` stand in for the `firmflex` command."""

import sys

from firmflex.cli import main

sys.exit(main())
