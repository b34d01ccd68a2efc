"""What is done before and after the solve, one stage to a file."""

from ..stage import Stage
from .inpainting import Inpainting
from .padding import PaddingSetAside
from .refine import Refine
from .specks import Specks
from .stabilise import Stabilise
from .stripes import ColumnStripes, RowStripes
from .targets import TargetsSetAside
from .varying import VaryingNoise

# The stages, in the order in which they run before the solve.
STAGES: list[type[Stage]] = [
    PaddingSetAside,
    Specks,  # while salt and pepper still have their exact values
    RowStripes,
    ColumnStripes,
    Inpainting,
    TargetsSetAside,
    Stabilise,
    VaryingNoise,
    Refine,
]
