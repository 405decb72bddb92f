"""The names under which the viewer knows the findings."""

from runtumble.infer.findings import STATES
from runtumble.infer.findings import Findings as Record

__all__ = ["STATES", "Record"]
