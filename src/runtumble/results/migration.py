"""What the folders of version 0.1.0 lack, made from what they hold."""

from typing import Any

import numpy as np
import pandas as pd

from runtumble.infer.quantities.measuring import pooling_of
from runtumble.infer.quantities.sums import Sums


def pooling_of_cells(summary: dict[str, Any], cells: pd.DataFrame) -> dict[str, Any]:
    """The `pooling` of details.json, for the four means that such a folder has."""
    columns = {
        "speed": (cells["speed"] * cells["run_seconds"], cells["run_seconds"]),
        "run_time": (cells["run_seconds"], cells["runs_ended"]),
        "tumble_time": (cells["tumble_seconds"], cells["tumbles_ended"]),
        "turn_angle_deg": (cells["turn_angle_deg"] * cells["turns"], cells["turns"]),
    }
    names = [file["name"] for file in summary["input"]["files"]]
    source = np.zeros(len(cells), dtype=np.int64)
    if "file" in cells:
        # Its categories are in the order of the files.
        source = pd.Categorical(cells["file"]).codes.astype(np.int64)
    sources = max(len(names), source.max(initial=0) + 1)
    return {
        key: pooling_of(
            Sums(top.fillna(0).to_numpy(float), bottom.to_numpy(float)), source, sources
        )
        for key, (top, bottom) in columns.items()
        if summary["observed"][key]
    }
