"""GDAL's metadata, as it stands in a GeoTIFF's tag or in an .aux.xml file beside it."""

import re

_STATISTICS = re.compile(
    rb"[ \t]*(<Histograms>.*?</Histograms>|<(MDI|Item)\s[^>]*\"STATISTICS_[^>]*>[^<]*</\2>)\r?\n?", re.DOTALL
)
_SCALE = re.compile(rb'(<Scale>|<Item\b[^>]*role="scale"[^>]*>)([^<]+)')
_NODATA = re.compile(rb"(<NoDataValue)[^>]*>([^<]+)")
_CLASSES = re.compile(rb'"LAYER_TYPE"[^>]*>\s*thematic|<CategoryNames>|<ColorTable>')
_NO_CLASSES = re.compile(rb'"LAYER_TYPE"[^>]*>\s*athematic')
_TABLE = re.compile(rb"[ \t]*<GDALRasterAttributeTable\b.*?</GDALRasterAttributeTable>\r?\n?", re.DOTALL)
_COLUMN = re.compile(rb"<FieldDefn\b.*?</FieldDefn>", re.DOTALL)
# A column that only counts pixels, or gives the values that are counted: by its name, or by GDAL's codes for that.
_OF_A_HISTOGRAM = re.compile(rb"<Name>(histogram|count|value)</Name>|<Usage\b[^>]*>[1345]</Usage>", re.IGNORECASE)


def without_statistics(xml: bytes) -> bytes:
    xml = _TABLE.sub(lambda table: b"" if _is_only_a_histogram(table[0]) else table[0], xml)
    return _STATISTICS.sub(b"", xml)


def _is_only_a_histogram(table: bytes) -> bool:
    return all(_OF_A_HISTOGRAM.search(column) for column in _COLUMN.findall(table))


def has_scale(xml: bytes) -> bool:
    return bool(_SCALE.search(xml))


def declares_classes(xml: bytes) -> bool:
    """GDAL calls an attribute table thematic by default, so that counts only if it says something of each value."""
    if _CLASSES.search(xml):
        return True
    tables = [] if _NO_CLASSES.search(xml) else _TABLE.findall(xml)
    return any(b'tableType="thematic"' in table and not _is_only_a_histogram(table) for table in tables)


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
