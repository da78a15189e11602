"""Bytes to a typed table."""

from ope.tables.reader import read_table

__all__ = ["read_table"]
