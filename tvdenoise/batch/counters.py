"""For `--slices`: which number in a set of file names counts the depth, and which tell one stack from another."""

import re

_DEPTH_WORDS = re.compile(r"(^|[^a-z])(z|slice|plane|sl|sec|section|depth)[-_ =]?$")
_OTHER_WORDS = re.compile(r"(^|[^a-z])(c|ch|chan|channel|w|t|time|tp|pos|position|fov|tile|well)[-_ =]?$")


def stack_keys(names: list[str]) -> list[object]:
    """For each name, a value that is the same for the slices of one stack."""
    # Splitting puts text at the even places and numbers at the odd ones.
    split = [re.split(r"([0-9]+)", name.casefold().rpartition(".")[0] or name) for name in names]
    if len({len(parts) for parts in split}) > 1:
        return [None] * len(names)
    columns = list(zip(*split, strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    counters = [place for place in varying if place % 2]
    if not counters:
        return [None] * len(names)

    def likeness_to_depth(place: int) -> tuple[bool, bool, int]:
        before = split[0][place - 1]
        return bool(_DEPTH_WORDS.search(before)), not _OTHER_WORDS.search(before), len(set(columns[place]))

    depth = max(counters, key=likeness_to_depth)
    # A part that changes along with the depth, such as a time stamp, keeps nothing apart.
    apart = [
        place
        for place in varying
        if place != depth and len(set(columns[place])) < len(names) and len(set(columns[depth])) < len(names)
    ]
    return [tuple(parts[place] for place in apart) for parts in split]
