"""Kinds of picture that are not read, so that each can be called by its name, with a way to convert it."""

import re
from typing import NamedTuple


class Foreign(NamedTuple):
    name: str
    remedy: str
    extensions: str
    signature: bytes | None = None  # a regular expression for the start of the file

    @property
    def complaint(self) -> str:
        return f"is {self.name}, which tvdenoise does not read; {self.remedy}"


# Many are TIFF inside, but their first page is only a preview.
CAMERA_RAW = Foreign(
    "a camera's raw file",
    "develop it to TIFF first, as with darktable or dcraw",
    "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f",
    rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|IIRO|IIU\0",
)
_KINDS = (
    Foreign("a DICOM file", "convert it to NIfTI first, as with dcm2niix", "dcm dicom", rb".{128}DICM"),
    CAMERA_RAW,
    Foreign(
        "a microscope maker's own file",
        "convert it to OME-TIFF first, as with Bio-Formats",
        "czi nd2 lif oib oir vsi ims dm3 dm4 emd ser",
        rb"ZISRAWFILE",
    ),
    Foreign("a layered document", "export it as TIFF first", "psd psb xcf kra", rb"8BPS|gimp xcf"),
    Foreign(
        "an OpenEXR or Radiance picture", "convert it to a float TIFF first", "exr", rb"\x76\x2f\x31\x01|#\?RADIANCE"
    ),
    Foreign(
        "a volume with its own kind of header", "convert it to .nii first", "nrrd mha mhd mgz", rb"NRRD000|.{344}ni1\0"
    ),
    Foreign(
        "a rarer kind of picture", "convert it to PNG first, as with ImageMagick", "tga pcx ico dds qoi jxr sgi pam pfm"
    ),
)


def by_extension(extension: str) -> Foreign | None:
    return next((kind for kind in _KINDS if extension in kind.extensions.split()), None)


def by_content(head: bytes) -> Foreign | None:
    return next((kind for kind in _KINDS if kind.signature and re.match(kind.signature, head, re.DOTALL)), None)
