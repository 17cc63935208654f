import csv
import io
from pathlib import Path

from microgrid_gateway.information_model.points.table import point_table
from microgrid_gateway.information_model.site_file import load_site

LIBRARY = Path(__file__).parents[2] / "sites" / "library_tou.toml"
ADDED = """
meters = [{ name = "=cmd()" }]

[[devices]]
name = "pcs"
endpoint = "opc.tcp://127.0.0.1:4841"
points = { "ESS1/DSTO1.UseSocPct.mag.f" = { node = "ns=2;s=Soc" } }
"""


def rows(ran):
    assert (ran.status, ran.err) == (0, "")
    return {row["reference"]: row for row in csv.DictReader(io.StringIO(ran.out))}


def test_the_tag_list_has_what_a_scada_imports(cli, tmp_path):
    (site := tmp_path / "site.toml").write_text(LIBRARY.read_text() + ADDED)
    tags = rows(cli("points", site))
    assert list(tags) == list(point_table(load_site(site)))

    def cells(ref, columns):
        return [tags[ref][column] for column in columns.split()]

    assert cells("ESS1/DWGC1.WSpt.Oper.ctlVal.f", "node_id type unit low high access right") == [
        "nsu=urn:microgrid-gateway:model;s=ESS1/DWGC1.WSpt.Oper.ctlVal.f",
        *("Double", "kW", "-125", "250", "read-write", "operate"),
    ]
    assert cells("ESS1/DSTO1.UseSocPct.mag.f", "access device device_node") == ["read", "pcs", "ns=2;s=Soc"]
    assert cells("PV1/MMXU1.TotW.mag.f", "access right device") == ["read-write", "feed", ""]
    assert cells("EMS/DPMC1.PlnWs.val", "type private history") == ["Double[]", "true", "false"]
    assert tags["ESS1/LLN0.Health.stVal"]["states"] == "1=Ok | 2=Warning | 3=Alarm"
    assert tags["Building/MMXU2.TotPF.mag.f"]["description"] == "'=cmd(): power factor"


def test_a_wrong_mapping_names_the_file(cli, tmp_path):
    (site := tmp_path / "site.toml").write_text(LIBRARY.read_text() + ADDED.replace("UseSoc", "Soc"))
    ran = cli("points", site)
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith(f"error: {site}: devices[pcs].points")


def test_scl_points_reads_what_scl_export_wrote(cli, tmp_path):
    (icd := tmp_path / "site.icd").write_text(cli("scl", "export", LIBRARY).out)
    listed = rows(cli("scl", "points", icd))
    assert list(listed["ESS1/DSTO1.WhRtg.setMag.f"].values())[1:6] == ["SP", "ASG", "FLOAT32", "kWh", "250"]
    assert listed["ESS1/DWGC1.WSpt.minVal.f"]["value"] == "-125"
