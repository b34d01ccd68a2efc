"""The kernels that a run will need. A first run compiles them side by side, and not one by one as it meets them.

Only the types of the arguments count. A kernel that is not listed here still works, and is compiled when it is called.
"""

import numpy as np

from ..jit import compile_ahead, may_compile
from ..kernels import certificate, lines, pixels, plane_sweeps, regions, rounds
from ..kernels.active_set import Effort
from .accelerated import Accelerated, RegionAverager
from .lines import Lines
from .method import Method
from .passes import plane_fields
from .workspace import Workspace, kernel_type

_sweeps_announced: set[tuple[np.dtype, int]] = set()  # by their type and their number of axes


def warm_up(method: type[Method], space: Workspace) -> None:
    """In the order in which they are needed. The default method's own kernels follow once it has chosen."""
    field = pixels.Field(space.data, 0, 0)
    rows, is_whole = np.empty((0, 0), kernel_type(space.problem.samples)), space.problem.missing is None
    if is_whole:
        compile_ahead(pixels.centre, rows, 0, 0.0, 0.0, field, np.empty(0))
    if method is Accelerated:
        rounds.expect.compile_ahead(space.edges, space.grid.shape, space.limits, space.data, 0.0, np.empty(0))
        duals = (space.data,) * len(space.lams)
        candidate = certificate.Candidate(space.lams, space.problem.isotropic, space.data, space.data, duals)
        compile_ahead(certificate.add_up, space.edges, candidate, space.grid.counted(None), np.empty((0, 0)))
    # The way back may go unused. If it alone were missing, every run would begin to compile it, and end too soon.
    if is_whole and may_compile():
        compile_ahead(pixels.restore, field, pixels.Mapping(0.0, 0.0, 0.0, 0.0), rows, 0)


def warm_up_sweeps(space: Workspace) -> None:
    """The slowest to compile comes first."""
    if (space.dtype, len(space.lams)) in _sweeps_announced:
        return
    _sweeps_announced.add((space.dtype, len(space.lams)))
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
