"""Signals from files and from pandas and xarray objects. docs/files.md lists the formats."""

from fasthr._records.record import PpmScale, Record
from fasthr.io._read import read

__all__ = ["PpmScale", "Record", "read"]
