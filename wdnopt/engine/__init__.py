"""The binding to the EPANET library."""

from wdnopt.engine import functions as en
from wdnopt.engine.functions import EpanetError
from wdnopt.engine.loading import library, library_version

__all__ = ["EpanetError", "en", "library", "library_version"]
