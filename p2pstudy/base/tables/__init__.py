"""The one reader of users' tables."""

from p2pstudy.base.tables.cells import folded, plain_name
from p2pstudy.base.tables.reader import find_table, read_table
from p2pstudy.base.tables.table import Table

__all__ = ["Table", "find_table", "folded", "plain_name", "read_table"]
