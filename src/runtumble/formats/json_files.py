"""Results as JSON, which has no NaN or infinity."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(content: Any) -> Any:
    """In JSON's own types, so that a new result holds exactly what a loaded one does."""
    if isinstance(content, Mapping):
        return {key: plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    if isinstance(content, np.generic):
        content = content.item()
    return None if isinstance(content, float) and not math.isfinite(content) else content


def json_bytes(content: Any, indent: int | None = 2) -> bytes:
    return (json.dumps(content, indent=indent, allow_nan=False) + "\n").encode()
