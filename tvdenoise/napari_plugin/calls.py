"""One call of the library, which the preview, Apply, the command line and the Python snippet all describe."""

import math
import re
import shlex
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import tvdenoise


def _joined(values: tuple[float, ...]) -> str:
    return ",".join(repr(value).removesuffix(".0") for value in values)


def lam_in(text: str) -> tuple[float, ...] | str:
    """What was typed for λ, as `--lam` takes it. An empty box means "auto".

    The command's own parser is no part of the public library, which is all that the plug-in may call.
    """
    text = text.strip("[]() ")
    if text.lower() in ("", "auto"):
        return "auto"
    if re.fullmatch(r"0,\d+", text):
        raise ValueError(f"λ = {text} looks like a decimal comma; write {text.replace(',', '.')}")
    lams = []
    for part in text.split(","):
        above, slash, below = part.partition("/")
        try:
            lams.append(float(above) / float(below) if slash else float(above))
        except (ValueError, ZeroDivisionError):
            raise ValueError("λ is not a number; write it like 0.1, or one for each channel with commas") from None
    return tuple(lams)


class RecipeFile(NamedTuple):
    path: str
    recipe: tvdenoise.Recipe


@dataclass(frozen=True)
class Call:
    """The keywords of `tvdenoise.denoise`. With a number for λ the library guesses nothing, so guesses are named."""

    axes: str
    lam: tuple[float, ...] | str = "auto"
    volume: bool = False
    axis_weights: tuple[float, ...] | None = None
    color: str | None = None
    noise: str | None = None
    specks: str | None = None
    bayer: bool | None = None
    nodata: float | None = None
    refine: bool = False
    recipe_file: RecipeFile | None = None  # it settles all but the axes

    @property
    def is_automatic(self) -> bool:
        return self.lam == "auto" and self.recipe_file is None

    def keywords(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        if self.recipe_file is not None:
            return {"axes": self.axes}
        given = {
            each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) != each.default
        }
        if len(self.lam) == 1:
            given["lam"] = self.lam[0]
        return given

    def as_command(self, path: str | None) -> str:
        source = Path(path or "in.tif")
        stem, dot, extensions = source.name.partition(".")
        words = ["tvdenoise", str(source), str(source.parent / f"{stem}_denoised{dot}{extensions}")]
        for name, value in self.keywords().items():
            flag = f"--{name.replace('_', '-')}"
            if value is True:
                words.append(flag)
            elif (name, value) not in (("axes", "YX"), ("axes", "YXS")):  # any file says that much itself
                words += [flag, _joined(value) if isinstance(value, tuple) else str(value)]
        return shlex.join(words if self.recipe_file is None else [*words, "--recipe", self.recipe_file.path])

    def as_python(self, argument: str) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.keywords().items())
        function = "denoise" if self.recipe_file is None else f"Recipe.load({self.recipe_file.path!r}).apply"
        return f"tvdenoise.{function}({argument}, {keywords})"

    def save_recipe(self, array: Any, path: str) -> None:
        """It measures the whole layer, as Apply does, so the recipe gives Apply's result."""
        tvdenoise.estimate(array, **self.keywords()).save(path)


class _CancelledError(Exception):
    pass


class Application:
    """The call on a whole layer. It runs on a worker thread, and the main thread watches it or cancels it."""

    def __init__(self, array: Any, call: Call) -> None:
        self.array, self.call = array, call
        self.done, self.total = 0, 0  # planes
        self.is_cancelled = False

    def run(self) -> np.ndarray:
        size = math.prod(self.array.shape) * np.dtype(self.array.dtype).itemsize
        if size > psutil.virtual_memory().available / 2:
            raise MemoryError("its result would not fit in memory; run the command shown, which works in tiles")
        if self.call.recipe_file is not None:  # a lazy result would be solved again whenever the viewer draws it
            return self.call.recipe_file.recipe.apply(
                np.asarray(self.array), progress=self._note, **self.call.keywords()
            )
        return tvdenoise.denoise(self.array, progress=self._note, **self.call.keywords())

    def _note(self, done: int, total: int) -> None:
        if self.is_cancelled:
            raise _CancelledError
        self.done, self.total = done, total
