"""Seeded OpenDSS scripts that say ordinary things in every way that the language has."""

import random

QUOTES = ['"{}"', "'{}'", "({})", "[{}]", "{{{}}}"]


class Writer:
    """`names` gives the properties of a class, in OpenDSS's order."""

    def __init__(self, seed, names):
        self.rng, self.names, self.lines = random.Random(seed), names, []

    def cased(self, text):
        return self.rng.choice([str.lower, str.upper, str.title, str])(text)

    def variable(self, text):
        name = f"@v{len(self.lines)}"
        self.lines.append(f"var {name}={text}")
        return self.cased(name)

    def entry(self, value):
        rng = self.rng
        if isinstance(value, str):
            return rng.choice([value, value, f"'{value}'"])
        how = rng.randrange(8)
        return self.variable(value) if how == 0 else f"({value / 2} 2 *)" if how == 1 else value

    def value(self, value):
        rng = self.rng
        if isinstance(value, list):
            rows = value if isinstance(value[0], list) else [value]
            gap, bar = rng.choice([" ", ",", ", ", "\t"]), rng.choice(["|", " | "])
            plain = len(rows) > 1
            text = bar.join(gap.join(str(v if plain else self.entry(v)) for v in r) for r in rows)
            return rng.choice(["[{}]", '"{}"', "{{ {} }}"]).format(text)
        how = rng.randrange(8)
        if how == 0:
            return rng.choice(QUOTES).format(value)
        if isinstance(value, str):
            head, dot, nodes = value.partition(".")
            if how == 1:
                return self.variable(rng.choice([head, f'"{head}"'])) + dot + nodes
            return self.cased(value)
        if how == 1:
            return self.variable(rng.choice([value, f"({value} 1 *)"]))
        if how == 2:
            sums = [f"{value} 4 * 16 sqrt /", f"2 {value + 2} swap -", f"{value}, 0 cos *"]
            return rng.choice(QUOTES).format(rng.choice([*sums, f"{self.variable(value)} 0 +"]))
        return f"{value:E}" if how == 3 else str(value)

    def short(self, name, names):
        """The name, or a start of it that OpenDSS completes to it."""
        start = name[: self.rng.randint(1, len(name) + 3)]
        is_clear = start not in names and next(n for n in names if n.startswith(start)) == name
        return start if is_clear else name

    def say(self, command, target, **properties):
        rng, names = self.rng, self.names(target.partition(".")[0].replace("circuit", "vsource"))
        shown = target if command == "batchedit" else self.cased(target)
        shown = rng.choice([shown, shown, f'"{shown}"', f"object={shown}"])
        lines, position = [f"{self.cased(command)} {shown}"], int(target == "circuit.c")
        # OpenDSS wants a control whole on one line, and lets `~` after `like` edit the original.
        is_control = "control" in target or "fuse" in target
        can_split = command != "batchedit" and "like" not in properties and not is_control
        for key, value in properties.items():
            name = key.rstrip("_").replace("pct", "%")
            if can_split and rng.random() < 0.15:
                lines.append(rng.choice(["~", "more", "M"]))
                position = 0
            text = self.value(value)
            if names.index(name) != position or rng.random() < 0.5:
                text = self.cased(self.short(name, names)) + rng.choice(["=", "=", " = "]) + text
            lines[-1] += rng.choice([" ", " ", "\t", ", ", "  "]) + text
            position = names.index(name) + 1
        ends = ["", "", "", " ! kw=1", " // x=2", "!note", ","]
        ends += [" ,, enabled=no"] * (target != "circuit.c")
        self.lines += [line + rng.choice(ends) for line in lines]
        if rng.random() < 0.1:
            self.lines += rng.choice([["/* new load.no", "kw=1 */"], ["! new load.no"], [""]])


def script(seed, names):
    writer = Writer(seed, names)
    rng, say = writer.rng, writer.say

    def some(low, high):
        return round(rng.uniform(low, high), 3)

    def maybe(**properties):
        return {name: value for name, value in properties.items() if rng.random() < 0.5}

    say("new", "circuit.c", basekv=12.47, pu=some(1, 1.04), mvasc3=some(900, 2000), bus1="b0")
    say("new", "linecode.1/0", nphases=3, r1=some(0.1, 0.3), x1=0.4, **maybe(normamps=400))
    matrix = [[some(0.3, 0.4)], [0.1, 0.35], [0.1, 0.1, 0.36]]
    say("new", "linecode.m", nphases=3, rmatrix=matrix, xmatrix=matrix, units="km")
    say("new", "wiredata.#2", rac=0.3, gmrac=0.02, radius=0.03, **maybe(normamps=180))
    say("new", "linespacing.s", nconds=3, nphases=3, x=[-1, 0, 1], h=[9, 10, 9], units="m")
    say("new", "linegeometry.g", nconds=3, nphases=3, spacing="s", wires=["#2"] * 3)
    say("new", "xycurve.e", npts=2, xarray=[0, 1], yarray=[some(0.8, 0.9), 0.97])
    for name in ("day", "kw"):
        power = {"mult": [some(1, 90) for _ in range(3)], **maybe(qmult=[9, 8, 7])}
        extra = maybe(action="normalize") if name == "day" else {"useactual": "yes"}
        say("new", f"loadshape.{name}", npts=3, interval=8, **power, **extra)
    if rng.random() < 0.3:
        say("batchedit", "loadshape.^K", useactual="no")
    for n in range(1, rng.randint(3, 6)):
        bus, codes = f"b{n}", [{"linecode": "1/0"}, {"linecode": "m"}, {"geometry": "g"}]
        built = rng.choice([*codes, {"spacing": "s", "wires": ["#2"] * 3}, {"switch": "y"}])
        ends = {"bus1": f"b{rng.randrange(n)}.1.2.3", "bus2": bus}
        say("new", f"line.l{n}", **ends, **built, length=some(0.1, 1), **maybe(normamps=400))
        place = {"phases": 1, "bus1": f"{bus}.{rng.randint(1, 3)}", "kv": 7.2}
        shape = maybe(pf=some(0.8, 1), model=2, yearly=rng.choice(["day", "kw"]), daily="day")
        say("new", f"load.{rng.choice(['', 'home'])}{n}", **place, kw=some(5, 90), **shape)
        _equipment(writer, n, some, maybe)
    say("new", "load.base", bus1="b1", kw=40, kvar=some(0, 9))
    say("new", "load.copy", like="base", bus1="b2")
    say(
        "batchedit", rng.choice([r"load.^\D+$", r"Load.^\d", "load.HOME", "load..*"]), kw=some(5, 9)
    )
    changes = [
        f"Load.base.kvar={some(1, 5)} kw=12",
        "select load.copy\nkw=3",
        "disable Load.copy\n~ kw=4",
        "disable load.*\nenable load.base",
        "Open Line.l2 term=2 cond=1",
        "open line.l2 1\nclose line.l2 1",
        f"set loadm={some(0.5, 1)} genmult=(1 2 /)",
        "edit load.absent kw=1",
        "edit circuit.c pu=1.1",
        'edit load.base kvar="" kw=1',
        "edit load.base kvar=(3) , kw=1",
        "var @a=3 @b=(@a 2 *) @n=named\nvar @a=5\nnew load.@n bus1=b1 kw=@b",
    ]
    bases = ["set voltagebases=[12.47, 0.48]", "calcv", "setkvbase b1 kvln=7.3"]
    return "\n".join(["clear", *writer.lines, *rng.sample(changes, 4), *bases, ""])


def _equipment(writer, n, some, maybe):
    say, bus, which = writer.say, f"b{n}", writer.rng.randrange(6)
    if which == 0:
        sides = {"buses": [bus, f"low{n}"], "conns": ["delta", "wye"], "kvs": [12.47, 0.48]}
        say("new", f"transformer.t{n}", **sides, kvas=[500, 500], pctrs=[0.5, 0.6], xhl=some(2, 6))
        say("new", f"regcontrol.r{n}", transformer=f"t{n}", winding=2, vreg=122, ptratio=2.31)
    elif which == 1:
        say("new", f"capacitor.c{n}", bus1=bus, numsteps=2, kvar=[100, some(50, 90)], kv=12.47)
        where = {"element": f"line.l{n}", "capacitor": f"c{n}", "type": "voltage"}
        say("new", f"capcontrol.c{n}", **where, ptratio=60, onsetting=110, offsetting=130)
    elif which == 2:
        say("new", f"generator.g{n}", bus1=bus, kv=12.47, kw=some(9, 90), d=1, **maybe(daily="kw"))
    elif which == 3:
        extra = maybe(effcurve="e", daily="day", pf=0.95)
        say("new", f"pvsystem.p{n}", bus1=bus, irradiance=some(0.2, 1), pmpp=90, kva=80, **extra)
    elif which == 4:
        say("new", f"storage.s{n}", bus1=bus, kwrated=50, pctstored=some(30, 90), state="charging")
    else:
        say("new", f"reactor.x{n}", bus1=bus, bus2=f"far{n}", z=[some(0.1, 1), 2])
        say("new", f"fuse.f{n}", monitoredobj=f"line.l{n}", ratedcurrent=500, state=["close"] * 3)
