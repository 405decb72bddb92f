"""A table of results as CSV or Parquet, by the extension of the file that it is meant for."""

from pathlib import Path

import pandas as pd

from runtumble.formats.outputs import csv_bytes
from runtumble.formats.write import is_csv


def table_bytes(table: pd.DataFrame, path: Path) -> bytes:
    return csv_bytes(table) if is_csv(path) else table.to_parquet(index=False)
