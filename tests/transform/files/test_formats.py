import gzip
import io
import zipfile

import pytest

from tests.transform.files.running import refusal, run, saved
from transform.files import archives, formats
from transform.files.tables.text import TooLargeError, in_memory


def zipped(**members):
    return archives.pack({name.replace("_", "."): content for name, content in members.items()})


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("plan.dwg", b"AC1032\0\0\0\0\0", "DWG"),
        ("plan.dxf", b"AutoCAD Binary DXF\r\n\x1a\0", "binary DXF"),
        ("a.txt", b'<?xml version="1.0"?>\n<kml xmlns="x"/>', "KML"),
        ("a.kmz", zipped(doc_kml=b"<kml/>"), "KMZ"),
        ("a.gpx", b"<gpx/>", "GPX"),
        ("a.xml", b'<?xml version="1.0"?><LandXML/>', "LandXML"),
        ("a.tif", b"<VRTDataset><SourceFilename>other.tif</SourceFilename></VRTDataset>", "VRT"),
        ("a.csv.gz", gzip.compress(b"E,N,H"), "compressed"),
        ("a.asc", b"ncols 3\nnrows 1\nxllcorner 2600000\n2600000 1200000 550\n", "ASCII grid"),
        ("a.dbf", b"\x03", "part of a Shapefile"),
        ("a.ili", b"!! a model\nINTERLIS 2.3;\n", "INTERLIS model"),
        ("a.koo", b"$$EL\nP1 7.5 46.5 500.0\n", "LTOP file of another kind"),
        ("a.json", b'{"type": "Topology", "arcs": [[[2600000, 1200000]]]}', "TopoJSON"),
        ("a.geojsonl", b'{"type": "Point"}\n{"type": "Point"}\n', "GeoJSONSeq"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, named):
    error = refusal(saved(tmp_path / name, content), "LV95", "UTM32")
    assert "is not read" in error
    assert named in error


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("export.xls", "E\tN\tH\n2600000\t1200000\t550\n"),
        ("points.koo", "P1 2600000.0 1200000.0 550.0\n"),
        ("points.pos", "1001 2600000.0 1200000.0 550.0\n"),
        ("log.csv", 'E,N,H,gga\n2600000,1200000,550,"$GPGGA,1,2"\n'),
        ("points.txt", "% my points\nE N H\n2600000 1200000 550\n"),
    ],
)
def test_a_table_is_a_table_under_any_name(name, text):
    assert formats.find_format(in_memory(text.encode()), name)[0] == formats.TABLE


def test_one_format_is_not_turned_into_another(tmp_path):
    table = saved(tmp_path / "a.csv", "2600000 1200000 550")
    assert "not turned into GeoPackage" in run(table, "LV95", "UTM32", "-o", tmp_path / "b.gpkg").error
    point = saved(tmp_path / "a.geojson", '{"type": "Point", "coordinates": [2600000, 1200000]}')
    for options in ((), ("-o", tmp_path / "b.csv"), ("-o", tmp_path / "b.gpkg")):
        assert "give -o NAME.geojson" in run(point, "LV95", "UTM32", *options).error


def test_an_archive_is_refused_by_what_it_says_it_unpacks_to():
    with pytest.raises(TooLargeError, match="the limit is 1 MB"):
        archives.unpack(io.BytesIO(zipped(a_shp=bytes(2_000_000))), "a.zip", 1_000_000)


def test_an_archive_that_understates_its_size_is_not_unpacked():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", bytes(2_000_000))
        archive.filelist[0].file_size = 10
    with pytest.raises(ValueError, match="damaged"):
        archives.unpack(content, "a.zip", 1_000_000)
