"""Small OpenDSS circuits, each written with a habit that real scripts have."""

HEAD = """Clear
New Circuit.test basekv=12.47 pu=1.02 bus1=src MVAsc3=2000 MVAsc1=2100
New Linecode.oh nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=10 c0=5 units=km normamps=300
New Line.a bus1=src bus2=a linecode=oh length=2 units=km
New Line.b bus1=a bus2=b linecode=oh length=1 units=km
New Load.a bus1=a kv=12.47 kw=900 kvar=300
New Load.b bus1=b kv=12.47 kw=600 pf=0.9
"""


def step_down(high, low, extra=""):
    return (
        f"New Transformer.t buses=[b lv] conns=[{high} {low}] kvs=[12.47 0.48] kvas=[750 750] "
        f"xhl=5 %rs=[0.5 0.5] {extra}\n"
        f"New Load.lv bus1=lv kv=0.48 kw=400 kvar=150 conn={low}\n"
    )


REGULATORS = "".join(
    f"New Transformer.r{n} phases=1 buses=[b.{n} r.{n}] kvs=[7.2 7.2] kvas=[900 900] xhl=0.1\n"
    f"New RegControl.r{n} transformer=r{n} winding=2 vreg=125 band=1 ptratio=60\n"
    for n in (1, 2, 3)
)
TIE = "New Line.tie bus1=src bus2=b switch=yes\n"

# What is added to HEAD. The equivalent of each is exact.
BALANCED = {
    "no voltage bases": "",
    "abbreviations": "set voltageb=[12.47]\ncalcv\nsolve\nshow volt ln nodes\n",
    "edits": "Load.a.kw=1200\nEdit Line.b r1=1\nmore x1=2\nNew Load.c like=b bus1=a\n",
    "batch edit": "BatchEdit Load..* kw=250\n",
    "load multiplier": "Set LoadMult=0.6\n",
    "load models": "Load.a.model=2\nLoad.b.model=5\n",
    "arithmetic": "New Load.c 3 b 12.47 (100 3 *) 0.95 ! by position\n",
    "variables": "var @site=b @kw=120\nNew Load.c bus1=@site.1.2.3 kv=12.47 kw=@kw\n",
    "a variable with nodes": 'var @bus="b"\n'
    + "".join(f"New Load.p{n} phases=1 kv=7.2 kw=50 bus1=@bus.{n}\n" for n in (1, 2, 3)),
    "a pattern in capitals": "New Load.12 bus1=b kv=12.47 kw=7\nBatchEdit Load.^\\D+$ kw=500\n",
    "a shape in kW": "New Loadshape.s npts=2 mult=[300 400] useactual=yes\nLoad.b.yearly=s\n",
    "a shape no longer in kW": "New Loadshape.s npts=2 mult=[3 4] useactual=yes\n"
    "BatchEdit Loadshape..* useactual=no\nLoad.b.yearly=s\n",
    "a NUL byte": "Edit Load.b kw=500 enabled=y\0\n",
    "storage control": "New Storage.s bus1=b kv=12.47 kwrated=200 kwhrated=800\n"
    "New StorageController.c element=Line.a kwtarget=1400\n",
    "comments": "/* New Load.c bus1=a kw=5000\nLoad.a.kw=1\n*/\n// Load.b.kw=1\n",
    "disabled load": "Disable Load.b\n",
    "capacitors": "New Capacitor.y bus1=b kv=12.47 kvar=600\n"
    "New Capacitor.d bus1=a kv=12.47 kvar=300 conn=delta\n",
    "switched capacitor": "New Capacitor.c bus1=b kv=12.47 kvar=600\n"
    "New CapControl.c capacitor=c element=line.b type=voltage ptratio=60 on=100 off=110\n",
    "reactors": "New Reactor.s bus1=b bus2=c r=0.1 x=1\nNew Reactor.p bus1=c kv=12.47 kvar=200\n",
    "series capacitor": "New Capacitor.s bus1=b bus2=c cuf=2000\nNew Load.c bus1=c kw=200\n",
    "closed loop": TIE,
    "open switch": TIE + "Open Line.tie term=2\n",
    "switch control": TIE + "New SwtControl.s SwitchedObj=Line.tie Normal=open State=open\n",
    "parallel lines": "New Line.twin bus1=a bus2=src linecode=oh length=2 units=km\n",
    "dead spur": "New Line.c bus1=b bus2=c linecode=oh\nNew Line.d bus1=c bus2=d linecode=oh\n"
    "Open Line.c 1\n",
    "wye-wye": step_down("wye", "wye", "%noloadloss=0.3 %imag=1"),
    "delta-wye": step_down("delta", "wye", "taps=[0.975 1]"),
    "wye-delta": step_down("wye", "delta"),
    "delta-delta": step_down("delta", "delta", "taps=[1 1.025]"),
    "low side first": "New Transformer.t buses=[lv b] conns=[wye delta] kvs=[0.48 12.47] "
    "kvas=[500 500] xhl=4\nNew Load.lv bus1=lv kv=0.48 kw=300\n",
    "three windings": "New Transformer.t windings=3 buses=[b m l] conns=[wye wye delta] "
    "kvs=[12.47 4.16 0.48] kvas=[2000 1500 500] xhl=6 xht=9 xlt=4 %rs=[0.4 0.5 0.6]\n"
    "New Load.m bus1=m kv=4.16 kw=500\nNew Load.l bus1=l kv=0.48 kw=200 conn=delta\n",
    "buried tertiary": "New Transformer.t windings=3 buses=[b m l] conns=[wye wye delta] "
    "kvs=[12.47 4.16 2.4] kvas=[2000 2000 500] xhl=6 xht=9 xlt=4\n"
    "New Load.m bus1=m kv=4.16 kw=500\n",
    "regulator bank": REGULATORS + "New Load.r bus1=r kv=12.47 kw=300\n",
    "solar and storage": "New PVSystem.p bus1=b kv=12.47 kva=2500 pmpp=2400 irradiance=0.9\n"
    "New Storage.s bus1=a kv=12.47 kwrated=200 kwhrated=800 state=charging\n",
    "voltage-holding generator": "New Generator.g bus1=b kv=12.47 kw=500 model=3 vpu=1.01 "
    "maxkvar=2000 minkvar=-2000\n",
    "second source": "New Vsource.two bus1=b basekv=12.47 pu=1.01 angle=-0.5 r1=0.4 x1=1.5\n",
    "source angle": "Vsource.source.angle=150\n",
    "ideal source": "Edit Vsource.source r1=0 x1=1e-6 r0=0 x0=1e-6\n",
    "a source for each phase": "Edit Vsource.source phases=1 bus1=src.1 basekv=7.2 r1=0 x1=0.1\n"
    "New Vsource.s2 phases=1 bus1=src.2 basekv=7.2 pu=1.02 angle=-120 r1=0 x1=0.1\n"
    "New Vsource.s3 phases=1 bus1=src.3 basekv=7.2 pu=1.02 angle=120 r1=0 x1=0.1\n"
    "Edit Vsource.source r0=0 x0=0.1\nEdit Vsource.s2 r0=0 x0=0.1\nEdit Vsource.s3 r0=0 x0=0.1\n",
    "four wires": "New Line.n phases=4 bus1=b.1.2.3.0 bus2=c.1.2.3.4 r1=0.2 x1=0.3 r0=0.5 x0=1\n"
    "New Reactor.earth phases=1 bus1=c.4 bus2=c.0 r=10 x=0\n"
    "New Load.c bus1=c.1.2.3.4 kv=12.47 kw=300\n",
    "rolled phases": "New Line.c bus1=b.1.2.3 bus2=c.2.3.1 linecode=oh\nNew Load.c bus1=c kw=300\n",
    "meters and shapes": "New Loadshape.day npts=2 interval=12 mult=[0.5 1]\nLoad.a.daily=day\n"
    "New EnergyMeter.m element=Line.a terminal=1\nNew Monitor.v element=Line.b\n"
    "Monitor.v.mode=1\nDisable Monitor.v\n",
    "growth": "New GrowthShape.g npts=2 year=[1 5] mult=[1.05 1.02]\nLoad.a.growth=g\nSet year=3\n",
    "positive sequence": "Clear\nNew Circuit.p phases=1 basekv=7.2 bus1=s\nSet CktModel=Positive\n"
    "New Line.a phases=1 bus1=s bus2=a r1=1 x1=1\nNew Load.a phases=1 bus1=a kv=7.2 kw=300\n",
    "protection": "New Fuse.f MonitoredObj=Line.b RatedCurrent=200\n"
    "New Recloser.r MonitoredObj=Line.a PhaseTrip=800\n",
}

UNBALANCED = {
    "lateral": "New Line.c phases=1 bus1=b.2 bus2=c.2 r1=0.5 x1=0.5 r0=0.5 x0=0.5\n"
    "New Load.c phases=1 bus1=c.2 kv=7.2 kw=200\n",
    "two phases": "New Line.c phases=2 bus1=b.1.3 bus2=c.1.3 r1=0.5 x1=0.5 r0=1 x0=1.5\n"
    "New Load.c phases=1 bus1=c.1.3 conn=delta kv=12.47 kw=200\n",
    "centre tap": "New Transformer.t phases=1 windings=3 buses=[b.1 x.1.0 x.0.2] "
    "kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36\n"
    "New Line.drop phases=2 bus1=x.1.2 bus2=h.1.2 r1=0.01 x1=0.003 r0=0.02 x0=0.005 c1=0 c0=0\n"
    "New Load.h phases=1 bus1=h.1.2 kv=0.24 kw=30\n",
    "line-to-line transformer": "New Transformer.t phases=1 buses=[b.1.2 x.1] kvs=[12.47 0.24] "
    "kvas=[50 50] xhl=2\nNew Load.x phases=1 bus1=x.1 kv=0.24 kw=40\n",
    "open wye, open delta": "New Transformer.t1 phases=1 buses=[b.1 x.1.2] kvs=[7.2 0.48] "
    "kvas=[200 200] xhl=2\nNew Transformer.t2 phases=1 buses=[b.2 x.2.3] kvs=[7.2 0.48] "
    "kvas=[200 200] xhl=2\nNew Load.x bus1=x conn=delta kv=0.48 kw=200\n",
    "geometry": "New WireData.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in "
    "gmrunits=ft\nNew LineGeometry.g nconds=4 nphases=3 reduce=yes\n"
    "~ cond=1 wire=w x=-4 h=28 units=ft\n~ cond=2 wire=w x=-1.5 h=28\n"
    "~ cond=3 wire=w x=3 h=28\n~ cond=4 wire=w x=0 h=24\n"
    "New Line.c bus1=b bus2=c geometry=g length=2000 units=ft\nNew Load.c bus1=c kw=800\n",
    "one phase open": "New Line.c bus1=b bus2=c linecode=oh\nOpen Line.c 1 2\n"
    "New Load.c phases=1 bus1=c.1 kv=7.2 kw=100\n",
}
