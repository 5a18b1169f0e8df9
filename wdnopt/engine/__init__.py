"""The binding to the EPANET library."""

from epanet import toolkit as en

__all__ = ["en", "library_version"]


def library_version() -> str:
    """The version of the EPANET library in use, such as "2.3.5"."""
    number = en.getversion()
    return f"{number // 10000}.{number // 100 % 100}.{number % 100}"
