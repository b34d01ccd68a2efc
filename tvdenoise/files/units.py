"""Units of length, as OME, ImageJ, NIfTI and OME-Zarr spell them."""

_METRES = {
    1.0: ("m", "meter"),
    0.0254: ("inch",),
    1e-2: ("cm", "centimeter"),
    1e-3: ("mm", "millimeter"),
    1e-6: ("µm", "μm", "um", "micron", "microns", "micrometer", "\\u00B5m"),
    1e-9: ("nm", "nanometer"),
    1e-10: ("Å", "angstrom", "\\u00C5"),
    1e-12: ("pm", "picometer"),
}
METRES = {name: length for length, names in _METRES.items() for name in names}

Spacing = tuple[float | None, ...]  # along Z, Y and X, in metres, each as far as it is known


def spacing_of(sizes: tuple[float | None, ...], units: tuple[str | None, ...]) -> Spacing | None:
    spacing = tuple(
        abs(size) * METRES[unit] if size and unit in METRES and abs(size) < float("inf") else None
        for size, unit in zip(sizes, units, strict=True)
    )
    return spacing if any(spacing) else None
