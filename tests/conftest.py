import json
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tvdenoise.cli import entry

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def refused(self, status, *words):
        """Whether it ended with that status and a single line that has all the words."""
        return self.status == status and self.err.count("\n") == 1 and all(word in self.err for word in words)


@pytest.fixture
def tv(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = entry.run([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        return Ran(status, out, "".join(line for line in err.splitlines(True) if "compiling" not in line))

    return run
