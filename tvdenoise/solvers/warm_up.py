"""The kernels that a run will need. A first run compiles them side by side, and not one by one as it meets them.

Only the types of the arguments count. A kernel that is not listed here still works, and is compiled when it is called.
"""

import numpy as np

from ..jit import compile_ahead, may_compile
from ..kernels import certificate, lines, pixels, plane_sweeps, regions, relaxation, rounds
from ..kernels.active_set import Effort
from .accelerated import Accelerated, RegionAverager
from .lines import Lines
from .method import Method
from .passes import plane_fields
from .wavefront import whole_wavefront
from .workspace import Workspace, kernel_type


def warm_up(method: type[Method], space: Workspace) -> None:
    """The slowest to compile comes first, and then the others in the order in which they are needed."""
    if method is Accelerated:
        (_relaxation if _looks_ordinary(space) else _sweeps)(space)
    field = pixels.Field(space.data, 0, 0)
    rows, is_whole = np.empty((0, 0), kernel_type(space.problem.samples)), space.problem.missing is None
    if is_whole:
        compile_ahead(pixels.centre, rows, 0, 0.0, 0.0, field, np.empty(0))
    if method is Accelerated:
        rounds.expect.compile_ahead(space.edges, space.grid.shape, space.limits, space.data, 0.0, np.empty(0))
        duals = (space.data,) * len(space.lams)
        candidate = space.candidate(space.data, duals)
        compile_ahead(certificate.add_up, space.edges, candidate, space.grid.counted(None), np.empty((0, 0)))
    # The way back may go unused. If it alone were missing, every run would begin to compile it, and end too soon.
    if is_whole and may_compile():
        compile_ahead(pixels.restore, field, pixels.Mapping(0.0, 0.0, 0.0, 0.0), rows, 0)


def _looks_ordinary(space: Workspace) -> bool:
    """A guess at the default method's choice, from one row. The choice itself needs a kernel, and would come late."""
    samples = space.problem.samples
    row = samples[tuple(size // 2 for size in samples.shape[:-1])].astype(np.float64)
    with np.errstate(all="ignore"):  # missing pixels may hold anything
        return bool(max(space.lams) * space.problem.span * len(row) <= np.abs(np.diff(row)).sum())


def _relaxation(space: Workspace) -> None:
    field, shape = space.data, space.grid.shape
    iterate = relaxation.Iterate(shape, space.limits, field, field, (field,) * len(shape), np.empty((0, 0)))
    iterations = relaxation.Iterations(0, 0, 0, from_zero=True)
    compile_ahead(relaxation.relax, space.edges, iterate, whole_wavefront(1, 1, 0), iterations)


def _sweeps(space: Workspace) -> None:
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
