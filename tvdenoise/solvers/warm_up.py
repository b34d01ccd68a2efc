"""The kernels that a run will need. A first run compiles them side by side, and not one by one as it meets them.

Only the types of the arguments count. A kernel that is not listed here still works, and is compiled when it is called.
"""

import numpy as np

from ..jit import compile_ahead, may_compile
from ..kernels import certificate, lines, pixels, plane_sweeps, regions
from ..kernels.active_set import Effort
from .accelerated import Accelerated, RegionAverager
from .lines import Lines
from .method import Method
from .passes import plane_fields
from .workspace import Workspace, kernel_type


def warm_up(method: type[Method], space: Workspace) -> None:
    if method is Accelerated:
        _default_method(space)
    if space.problem.missing is None:
        _conversions(space)


def _default_method(space: Workspace) -> None:
    """The slowest to compile comes first."""
    field, table, effort = space.data, np.empty((0, 0)), Effort(0.0, 0.0, 0)
    duals = (field,) * len(space.lams)
    if len(space.lams) == 2:
        plane, scratch = plane_fields(space, field, field, field), np.empty((0, 0, 0), space.dtype)
        compile_ahead(plane_sweeps.sweep_plane, np.empty(0), plane, scratch, effort, table)
    else:
        owner = Lines(space, field)
        compile_ahead(lines.sweep_strips, owner.build(0, field, [], 0, 0), owner.scratch, effort, table)
    runs = RegionAverager(space, image=field, scratch=field).runs()
    compile_ahead(regions.average_regions, np.empty(1, np.int64), space.edges, space.limits, field, duals, runs, field)
    candidate = certificate.Candidate(space.lams, space.problem.isotropic, field, field, duals)
    compile_ahead(certificate.add_up, space.edges, candidate, space.grid.counted(None), table)


def _conversions(space: Workspace) -> None:
    """From the samples to a field, and back."""
    rows, field = np.empty((0, 0), kernel_type(space.problem.samples)), pixels.Field(space.data, 0, 0)
    compile_ahead(pixels.centre, rows, 0, 0.0, 0.0, field, np.empty(0))
    # The way back may go unused. If it alone were missing, every run would begin to compile it, and end too soon.
    if may_compile():
        compile_ahead(pixels.restore, field, pixels.Mapping(0.0, 0.0, 0.0, 0.0), rows, 0)
