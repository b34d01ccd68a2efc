"""Work that is shared with helper threads."""

import weakref

import numpy as np

from tvdenoise.jit import thread_map


def test_a_helper_that_comes_late_holds_no_arrays(monkeypatch):
    queued = []
    monkeypatch.setattr("tvdenoise.jit.team._helpers.start", lambda job, wanted: queued.append(job))
    results = thread_map(np.zeros, [3, 4], threads=2)
    watched = weakref.ref(results[0])
    del results
    assert (len(queued), watched()) == (1, None)
    queued[0]()
