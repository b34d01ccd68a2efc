"""Take one plane or volume of a source through the tiles: survey it, solve each channel in rounds, and assemble it."""

import operator
import shutil
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

from ..base.kinds import SettingError
from ..base.settings import Settings
from ..kernels.jit import clock
from ..planes.stack import Index, WritableSource
from ..restore.apply import Outcome
from ..restore.pipeline import Pipeline, pipelines_for
from ..restore.recipe import Recipe
from ..solvers.layout.workspace import suits_float32
from ..solvers.records import Record, combined
from .assemble import BLOCK_BYTES, Block, SolvedPhase, assemble_block, block_shape, boxes_of
from .memory import plan_tiles
from .rounds import Rounds, Stitched
from .tasks import Progress, Runner, Survey, survey_box


@dataclass(frozen=True)
class Tiler:
    """Applies a recipe to planes that do not fit in memory. The source must store them apart from what it reads."""

    source: WritableSource
    recipe: Recipe
    settings: Settings
    room: int  # bytes for one tile
    folder: Path
    run: Runner  # for the tasks that only read the source
    run_writing: Runner  # for those that store in it
    progress: Progress

    def apply(self, plane: Index) -> Outcome:
        began, folder = clock(), self.folder / "tiles"
        pipelines = pipelines_for(self.source, plane, self.recipe, self.settings.threads)
        phases = [self._solved(pipeline, folder / f"phase{number}") for number, pipeline in enumerate(pipelines)]
        boxes = boxes_of(self.source.shape, block_shape(self.source.shape, self.source.channels))
        huge = self.run_writing(assemble_block, [Block(self.source, plane, box, phases) for box in boxes], BLOCK_BYTES)
        shutil.rmtree(folder, ignore_errors=True)

        solved = [each for phase in phases for each in phase.channels if each is not None]
        records = [
            Record(each.iterations, 0, each.certificate.objective, each.certificate.gap, 0, 0, None) for each in solved
        ]
        records.append(Record(0, clock() - began, 0.0, 0.0, 0.0, 0.0, None))
        flat = [each.store is None for each in solved if each.certificate.objective > 0]
        converged = all(record.gap <= self.settings.tol for record in records)
        return Outcome(combined(records), converged, bool(flat) and all(flat), huge=any(huge))

    def _solved(self, pipeline: Pipeline, folder: Path) -> SolvedPhase:
        shape = pipeline.staged.shape
        tasks = [(pipeline, box) for box in boxes_of(shape, block_shape(shape, self.source.channels))]
        survey = reduce(operator.or_, self.run(survey_box, tasks, BLOCK_BYTES))
        channels = [
            self._solved_channel(pipeline, survey, channel, folder / f"channel{channel}") if lam else None
            for channel, lam in enumerate(self.recipe.lams)
        ]
        return SolvedPhase(pipeline, survey, channels)

    def _solved_channel(self, pipeline: Pipeline, survey: Survey, channel: int, folder: Path) -> Stitched:
        low, high = survey.extremes[channel]
        single = suits_float32(high - low, self.recipe.lams[channel] * max(self.source.axis_weights or (1.0,)))
        settings = replace(self.settings, psf=self.recipe.settings.psf)  # at the picture's own pixel size
        plan = plan_tiles(pipeline.staged.shape, self.source.channels, settings, self.room, suits_float32=single)
        if plan is None:  # the route was chosen before the kernel was enlarged
            raise SettingError("memory", "is too small for tiles with so wide a kernel; raise it")
        rounds = Rounds(pipeline, survey, channel, plan, folder, self.run)
        if self.recipe.model.spreads_light:
            return rounds.solve_each_tile(self.settings)
        stitched = rounds.solve_whole(self.settings, self.progress)
        if stitched.store is not None:
            stitched.store.drop_duals()
        return stitched
