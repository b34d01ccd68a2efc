"""A fingerprint of the kernels' source. All of it counts as one, since the kernels call each other."""

import hashlib
import os
import sys

_FOLDER = os.path.dirname(os.path.dirname(__file__))


def on_disk() -> bytes:
    digest = hashlib.sha256()
    if getattr(sys, "frozen", False):  # the source is packed into the program
        status = os.stat(sys.executable)
        digest.update(repr((sys.executable, status.st_size, status.st_mtime_ns)).encode())
        return digest.digest()
    try:
        for folder in (_FOLDER, os.path.join(_FOLDER, "machinery")):
            for name in sorted(name for name in os.listdir(folder) if name.endswith(".py")):
                with open(os.path.join(folder, name), "rb") as file:
                    digest.update(file.read())
    except OSError:  # it is being replaced, or lies in an archive; no other process will have this fingerprint
        return os.urandom(digest.digest_size)
    return digest.digest()


AS_IMPORTED = on_disk()


def is_unchanged() -> bool:
    """It may have been upgraded under this process. Code that is compiled after that must not enter the cache."""
    return on_disk() == AS_IMPORTED
