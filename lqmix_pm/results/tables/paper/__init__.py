"""Tables for papers: fits side by side. Names from the data stay text in every format."""

from .formats import csv_bytes, to_csv, writer_for
from .table import PaperTable

__all__ = ["PaperTable", "csv_bytes", "to_csv", "writer_for"]
