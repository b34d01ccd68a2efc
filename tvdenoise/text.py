"""Users' text, made safe to show."""

import os
import re
import shlex
import unicodedata
from collections.abc import Sequence


def printable(text: object) -> str:
    """As typed, except that control characters and bytes that are not text are spelled out."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or "\u202a" <= char <= "\u202e"
        else char
        for char in str(text)
    )


def shortened(name: str, most: int = 60) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def shell_word(text: str) -> str:
    """Quoted, so that this system's shell passes it on as it is: PowerShell on Windows, and bash or zsh elsewhere."""
    if os.name == "nt":
        return text if re.fullmatch(r"[\w./\\:+=-]+", text) else "'" + re.sub("(['‘’‚‛])", r"\1\1", text) + "'"
    if printable(text) == text:
        return shlex.quote(text)
    spelled = (chr(byte) if bytes([byte]).isalnum() else f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{''.join(spelled)}'"


def shell_line(words: Sequence[str]) -> str:
    """Numbers with commas between them stay bare, since Windows's older shell would pass the quotes on."""
    return " ".join(word if re.fullmatch(r"[\d.,e+-]+", word) else shell_word(word) for word in words)


def numbers(values: Sequence[float]) -> str:
    """As `--lam` takes them; once, if they are all the same."""
    return ",".join(repr(float(value)).removesuffix(".0") for value in (values if len(set(values)) > 1 else values[:1]))


def three_digits(value: float) -> float:
    """Rounded so that it can be printed and typed back exactly."""
    return float(f"{value:.3g}")


def one_or_all(values: tuple[float, ...] | None) -> float | tuple[float, ...] | None:
    """One number, if they are all the same."""
    return values[0] if values is not None and len(set(values)) == 1 else values
