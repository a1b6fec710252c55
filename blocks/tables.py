"""Signal tables: columns of numbers against time, read from delimited text."""

from ..base.files.tables import Table, read_table

__all__ = ["Table", "read_table"]
