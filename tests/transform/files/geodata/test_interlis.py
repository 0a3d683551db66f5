import re
import shutil
import subprocess
import sys

import pytest

from tests.transform.files.running import NEW, as_points, close, refusal, rewritten, saved

pytestmark = pytest.mark.usefixtures("grids")
LN02 = "LV95+LN02"
A, B, C = (2634000.123, 1127000.456, 650.1), (2634100.0, 1127060.0, 655.2), (2634200.0, 1127000.0, 660.3)
FIGURE = re.compile(r"(?<![\w.])\d{3,7}\.\d{3}(?![\d.])")
ITF_MODEL = """TRANSFER Net;
DOMAIN Plane = COORD2 2000000.000 1000000.000 3000000.000 1400000.000;
MODEL Net TOPIC Points =
  TABLE LFP3 = Name: TEXT*12; Position: Plane; HoeheGeom: OPTIONAL DIM1 -200.000 5000.000; NO IDENT END LFP3;
  TABLE Label = Position: Plane; Ori: GRADS 0.0 399.9; NO IDENT END Label;
  TABLE Way = Line: POLYLINE WITH (STRAIGHTS, ARCS) VERTEX Plane; NO IDENT END Way;
END Points. END Net.
FORMAT FREE; CODE BLANK = DEFAULT, UNDEFINED = DEFAULT, CONTINUE = DEFAULT; TID = ANY; END.
"""
ITF = """SCNT
Brücke
////
MTID INTERLIS1
MODL Net
TOPI Points
TABL LFP3
OBJE 2634000 1127000 2634000.123 \\
CONT 1127000.456 650.100
OBJE 2 Brücke 2634100.000 1127060.000 @
ETAB
TABL Label
OBJE 3 2634000.123 1127000.456 300.0
ETAB
TABL Way
OBJE 4
STPT 2634000.123 1127000.456
ARCP 2634100.000 1127060.000
LIPT 2634200.000 1127000.000
ELIN
ETAB
ETOP
EMOD
ENDE
""".replace("\n", "\r\n")
XTF_MODEL = """INTERLIS {};
MODEL Net (en) AT "https://example.org/" VERSION "1" =
  DOMAIN Place = COORD 2000000.000 .. 3000000.000, 1000000.000 .. 1400000.000, -200.000 .. 5000.000;
  TOPIC Points = CLASS Way =
    Hoehe: -200.000 .. 5000.000; Line: POLYLINE WITH (STRAIGHTS, ARCS) VERTEX Place;
  END Way; END Points;
END Net.
"""
LINE = (
    "<POLYLINE><COORD><C1>2634000.123</C1><C2>1127000.456</C2><C3>650.100</C3></COORD><ARC><C1>2634200.000</C1>"
    "<C2>1127000.000</C2><C3>660.300</C3><A1>2634100.000</A1><A2>1127060.000</A2></ARC></POLYLINE>"
)
XTF = {
    "2.3": '<?xml version="1.0" encoding="UTF-8"?>\n<TRANSFER xmlns="http://www.interlis.ch/INTERLIS2.3">'
    '<HEADERSECTION SENDER="Brücke" VERSION="2.3"><MODELS><MODEL NAME="Net" VERSION="1" URI="https://example.org/"/>'
    '</MODELS></HEADERSECTION><DATASECTION><Net.Points BID="b"><Net.Points.Way TID="w"><Hoehe>700.000</Hoehe>'
    f"<Line>{LINE}</Line></Net.Points.Way></Net.Points></DATASECTION></TRANSFER>\n",
    "2.4": '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<ili:transfer xmlns:ili="http://www.interlis.ch/xtf/2.4/INTERLIS" '
    'xmlns:geom="http://www.interlis.ch/geometry/1.0" xmlns="http://www.interlis.ch/xtf/2.4/Net">'
    "<ili:headersection><ili:models><ili:model>Net</ili:model></ili:models></ili:headersection><ili:datasection>"
    '<Points ili:bid="b"><Way ili:tid="w"><Hoehe>700.000</Hoehe>'
    f"<Line>{re.sub('</?', lambda tag: tag[0] + 'geom:', LINE.lower())}</Line></Way></Points>"
    "</ili:datasection></ili:transfer>\n",
}
VALIDATE = """import sys
from ilivalidator import Ilivalidator
sys.exit(not Ilivalidator.validate([sys.argv[1]], {Ilivalidator.SETTING_ILIDIRS: sys.argv[2]}))"""


def check_valid(path, model):
    """With a folder as its only source of models, it asks no repository. Where possible, it also cannot."""
    saved(path.with_name("Net.ili"), model)
    offline = ["unshare", "--map-root-user", "--net"]
    if not shutil.which("unshare") or subprocess.run([*offline, "true"], capture_output=True).returncode:
        offline = []
    command = [*offline, sys.executable, "-c", VALIDATE, path, path.parent]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def split(text):
    """The figures, and all else but our record."""
    text = re.sub(r"(<!-- )?epochcaster: .*\n", "", text)
    return list(map(float, FIGURE.findall(text))), FIGURE.sub("#", text)


def test_version_1(tmp_path):
    path = saved(tmp_path / "a.itf", ITF.encode("latin-1"))
    assert "--columns H=LFP3.5;" in refusal(path, LN02)
    output, _ = rewritten(path, LN02, NEW, "--columns", "H=LFP3.5")
    check_valid(output, ITF_MODEL)
    close(split(output.read_bytes().decode("latin-1"))[0][:3], as_points([A], LN02), 5e-4)

    output, told = rewritten(path, LN02, "LV03+LHN95", "--columns", "H=HoeheGeom")
    figures, rest = split(output.read_bytes().decode("latin-1"))
    a, b, c = as_points([A, B, C], LN02, "LV03+LHN95")
    close(figures, [*a, *b[:2], *a[:2], *a[:2], *b[:2], *c[:2]], 5e-4)
    assert rest == split(ITF)[1]
    assert "still names its old model" in told
    assert "LV95 numbers" in refusal(path, "LV03", "LV95")
    assert "cut short" in refusal(saved(path, ITF[:-20]), "LV95", "LV03")


@pytest.mark.parametrize("version", XTF)
def test_version_2(tmp_path, version):
    path = saved(tmp_path / "a.xtf", XTF[version])
    output, told = rewritten(path, LN02)
    check_valid(output, XTF_MODEL.format(version))
    assert 'not transformed: "Hoehe"' in told

    output, _ = rewritten(path, LN02, "LV03+LHN95", "--columns", "H=Way.Hoehe")
    figures, rest = split(output.read_text())
    plain, a, b, c = as_points([(*A[:2], 700), A, B, C], LN02, "LV03+LHN95")
    close(figures, [plain[2], *a, *c, *b[:2]], 5e-4)
    assert rest == split(XTF[version])[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n<TRANSFER", '\n<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><TRANSFER', "DOCTYPE"),
        ("<Line>", "<a>" * 100_000, "deeper than the limit of 100"),
        ("<C2>1127000.456</C2>", "", "lacks an axis"),
        ("</TRANSFER>", "", "damaged"),
    ],
    ids=range(4),
)
def test_transfers_that_are_refused(tmp_path, old, new, cause):
    assert cause in refusal(saved(tmp_path / "a.xtf", XTF["2.3"].replace(old, new)), LN02)
