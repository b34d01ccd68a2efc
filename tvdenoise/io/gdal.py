"""GDAL's metadata, as it stands in a GeoTIFF's tag or in an .aux.xml file beside it."""

import re

_STATISTICS = re.compile(
    rb"[ \t]*(<Histograms>.*?</Histograms>|<(MDI|Item)\s[^>]*\"STATISTICS_[^>]*>[^<]*</\2>)\r?\n?", re.DOTALL
)
_SCALE = re.compile(rb'(<Scale>|<Item\b[^>]*role="scale"[^>]*>)([^<]+)')
_NODATA = re.compile(rb"(<NoDataValue)[^>]*>([^<]+)")
_CLASSES = re.compile(rb'"LAYER_TYPE"[^>]*>\s*thematic|<CategoryNames>|<ColorTable>|tableType="thematic"')


def without_statistics(xml: bytes) -> bytes:
    return _STATISTICS.sub(b"", xml)


def has_scale(xml: bytes) -> bool:
    return bool(_SCALE.search(xml))


def declares_classes(xml: bytes) -> bool:
    return bool(_CLASSES.search(xml))


def nodata_in(xml: bytes) -> float | None:
    found = _NODATA.search(xml)
    try:
        return float(found[2]) if found else None
    except ValueError:
        return None


def for_new_type(xml: bytes, gain: float, nodata: float | None) -> bytes:
    """For stored values that have been multiplied by `gain`, so that the physical ones stay as they were."""
    xml = _SCALE.sub(lambda found: found[1] + b"%.17g" % (float(found[2]) / gain), xml)
    return xml if nodata is None else _NODATA.sub(rb"\1>%.17g" % nodata, xml)
