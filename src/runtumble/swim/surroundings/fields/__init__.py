"""Concentration fields of an attractant, in µM. Each file here but `base` holds one kind."""

from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from runtumble.swim.parts import kinds_in, one_of
from runtumble.swim.surroundings.fields.base import ConcentrationField, accept_function

FieldSpec = Annotated[
    SerializeAsAny[ConcentrationField] | None,
    one_of("kind", *kinds_in(__name__, "kind"), own=ConcentrationField),
    BeforeValidator(accept_function),
]
