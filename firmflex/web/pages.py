"""The templates that all pages are made from."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined


def number(value: float, decimals: int = 0) -> str:
    """With thousands separators and a true minus sign."""
    return f"{value:z,.{decimals}f}".replace("-", "−")


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("firmflex.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment
