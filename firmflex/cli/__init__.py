"""The `firmflex` command.

Each command is a module here with a docstring for its help, `configure(parser)` and `execute(arguments)`.
A command imports heavy libraries inside `execute`, so that `--help` stays quick.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

from firmflex.errors import FirmFlexError, InputError


def add_commands(parser: argparse.ArgumentParser, package: str, title: str, metavar: str) -> None:
    """Add a subcommand for each module of a package that can `configure` one."""
    commands = parser.add_subparsers(title=title, metavar=metavar, required=True)
    for name in command_names(package):
        module = import_module(f"{package}.{name.replace('-', '_')}")
        about = module.__doc__ or ""
        command = commands.add_parser(name, help=about.partition("\n")[0], description=about)
        command.set_defaults(execute=getattr(module, "execute", None))
        module.configure(command)


def command_names(package: str = __name__) -> list[str]:
    names = (module.name for module in iter_modules(import_module(package).__path__))
    return [
        name.replace("_", "-") for name in names if hasattr(import_module(f"{package}.{name}"), "configure")
    ]


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import distributions

        print("firmflex", next((own.version for own in distributions(name="firmflex")), "(not installed)"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="firmflex",
        description="Pool small devices into firm reserve.",
        epilog="Begin with `firmflex demo`. For a fleet of your own, use init, then check, then run.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    add_commands(parser, __name__, "commands", "COMMAND")
    return parser


def _as_typed(error: InputError, words: Sequence[str]) -> InputError:
    """The Python API knows `--power-kw` as `power_kw`, and names it so."""
    options = (word.partition("=")[0] for word in words if word.startswith("--"))
    typed = {option[2:].replace("-", "_"): option for option in options}
    return InputError(*(replace(each, place=typed.get(each.place, each.place)) for each in error.problems))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 2 for bad input, 1 for any other failure and 130 after Ctrl-C."""
    parser, words = _parser(), sys.argv[1:] if argv is None else argv
    if not words:
        parser.print_help(sys.stderr)
        return 2
    arguments = parser.parse_args(words)
    try:
        arguments.execute(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"firmflex: {_as_typed(error, words)}", file=sys.stderr)
        return 2
    except FirmFlexError as error:
        print(f"firmflex: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("firmflex: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
