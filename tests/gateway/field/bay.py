"""A bay's IED on open61850's server. Like some real ones, it obeys a command even in Local."""

from contextlib import contextmanager

from open61850.data import BitStringData
from open61850.server import IedModel, MmsServer

OPEN, CLOSED = 1, 2
INVALID, GOOD = BitStringData(b"\x40\x00", 3), BitStringData(b"\x00\x00", 3)


def parts(tag, **kinds):
    """Each kind is a basic type or, in lower case, a structure's id, after any functional constraint."""
    for name, words in kinds.items():
        *fc, kind = words.split()
        typed = f'bType="Struct" type="{kind}"' if kind.islower() else f'bType="{kind}"'
        yield f'<{tag} name="{name}" {typed}' + "".join(f' fc="{each}"' for each in fc) + "/>"


def node(kind, **objects):
    listed = "".join(f'<DO name="{name}" type="{cdc}"/>' for name, cdc in objects.items())
    return f'<LNodeType id="{kind}" lnClass="{kind}">{listed}</LNodeType>'


def data_object(cdc, fc, **kinds):
    listed = "".join(parts("DA", **kinds, q=f"{fc} Quality", t=f"{fc} Timestamp"))
    return f'<DOType id="{cdc}" cdc="{cdc}">{listed}</DOType>'


def structure(name, **kinds):
    return f'<DAType id="{name}">{"".join(parts("BDA", **kinds))}</DAType>'


def control(name):
    return {
        "SBOw": f"CO {name}",
        "Oper": f"CO {name}",
        "Cancel": f"CO {name}_cancel",
        "ctlModel": "CF INT8",
    }


def command(name, value):
    kinds = {"ctlVal": value, "origin": "origin", "ctlNum": "INT8U", "T": "Timestamp", "Test": "BOOLEAN"}
    return structure(name, **kinds, Check="Check") + structure(f"{name}_cancel", **kinds)


def scl(analogue):
    nodes = ["CSWI1", "XCBR1", "XCBR2", "DWGC1", "DSTO1", "MMXU1", "MMXU2", "MMXU3"]
    listed = "".join(f'<LN lnClass="{each[:4]}" inst="{each[4]}" lnType="{each[:4]}"/>' for each in nodes)
    types = [
        node("LLN0", Loc="SPS", LocKey="SPS", LocSta="SPS"),
        node("CSWI", Loc="SPS", Pos="DPC"),
        node("XCBR", Loc="SPS", Pos="DPC"),
        node("DWGC", WSpt="APC", RvrtTms="ING"),
        node("DSTO", UseSocPct="MV"),
        node("MMXU", TotW="MV"),
        data_object("SPS", "ST", stVal="ST BOOLEAN"),
        data_object("MV", "MX", mag="MX float", instMag="MX float"),
        data_object("DPC", "ST", stVal="ST Dbpos", **control("switch")),
        data_object("APC", "MX", mxVal="MX analogue", sVC="CF scaling", **control("setpoint")),
        '<DOType id="ING" cdc="ING"><DA name="setVal" fc="SP" bType="INT32"/></DOType>',
        structure("float", f="FLOAT32"),
        structure("analogue", **analogue),
        structure("scaling", scaleFactor="FLOAT32", offset="FLOAT32"),
        structure("origin", orCat="INT8", orIdent="Octet64"),
        command("switch", "BOOLEAN"),
        command("setpoint", "analogue"),
    ]
    return f"""<SCL xmlns="http://www.iec.ch/61850/2003/SCL"><IED name="Q1"><AccessPoint name="A"><Server>
        <LDevice inst="Bay"><LN0 lnClass="LLN0" inst="" lnType="LLN0"/>{listed}</LDevice>
        </Server></AccessPoint></IED><DataTypeTemplates>{"".join(types)}</DataTypeTemplates></SCL>"""


class Bay:
    def __init__(self, server):
        self.server, self.endpoint = server, f"mms://127.0.0.1:{server.port}"
        self.requests = []  # (the last part of its name, its value) of each write, accepted or not
        server.write_hooks.insert(0, self._note)
        server.controls.set_handler("Q1Bay/DWGC1.WSpt", lambda _: None)
        self.set({"CSWI1.Pos.ctlModel[CF]": 1, "DWGC1.WSpt.ctlModel[CF]": 1, "CSWI1.Pos.stVal[ST]": CLOSED})

    def set(self, values):
        for reference, value in values.items():
            self.server.model.set(f"Q1Bay/{reference}", value)

    @property
    def operated(self):
        values = (oper.members[0] for name, oper in self.requests if name == "Oper")
        return [each.members[-1].value if hasattr(each, "members") else each.value for each in values]

    def _note(self, _, name, value):
        self.requests.append((name.item.rpartition("$")[2], value))


@contextmanager
def serving_bay(folder, **analogue):
    (path := folder / "bay.icd").write_text(scl(analogue or {"f": "FLOAT32"}))
    with MmsServer(IedModel.from_scl(path), host="127.0.0.1", port=0) as server:
        server.start()
        yield Bay(server)
