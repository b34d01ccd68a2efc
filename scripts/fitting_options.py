"""The options that the scripts which fit a network share."""

import argparse
from pathlib import Path


def parse_options(description: str | None, *, output: Path, shard: int, steps: int) -> argparse.Namespace:
    """The keywords are the script's own defaults."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the work; delete what a change has outdated")
    parser.add_argument("--output", type=Path, default=output)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the usual number of examples")
    parser.add_argument("--shard", type=int, default=shard, help="examples in a file; each kind has at least one file")
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()
