"""Steady flows that carry cells and turn them. Each file here but `base` holds one kind."""

from typing import Annotated

from pydantic import SerializeAsAny

from runtumble.swim.parts import kinds_in, one_of
from runtumble.swim.surroundings.flows.base import Flow

FlowSpec = Annotated[SerializeAsAny[Flow] | None, one_of("kind", *kinds_in(__name__, "kind"))]
