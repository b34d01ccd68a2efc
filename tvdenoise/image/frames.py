"""The frames of a source: its planes, or the slices of its volumes. Each may have had an exposure of its own."""

from dataclasses import dataclass

from .stack import Box, Index, SourceView, Stack


@dataclass(frozen=True)
class SomeFrames(SourceView):
    """The chosen frames, as one axis of planes. The phases of a mosaic stay a second axis."""

    chosen: tuple[Index, ...]  # each is the index of a plane, followed by that of a slice if the planes are volumes
    phases: tuple[int, ...] = ()  # their number, if they are the source's last axis of planes

    @property
    def planes(self) -> tuple[int, ...]:
        return len(self.chosen), *self.phases

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape[-2:]

    def crop(self, plane: Index, box: Box) -> Stack:
        frame, phase = self.chosen[plane[0]], plane[1:]
        if len(self.source.shape) == 2:
            return self.source.crop((*frame, *phase), box)
        thin = self.source.crop((*frame[:-1], *phase), (slice(frame[-1], frame[-1] + 1), *box))
        missing = None if thin.missing is None else thin.missing[:, 0]
        return Stack(thin.samples[:, 0], thin.span, rgb=thin.rgb, missing=missing)
