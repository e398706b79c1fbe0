"""Small cases, changed at random in the ways that people type and save tables. Many are not valid."""

import csv
import random

import openpyxl

SETTINGS = """format = {format}
base_kv = 12.47
budget = 30000
[scenarios]
method = "{method}"
samples = 20
keep = 4
[[periods]]
hours = 8760
load = 0.9
"""
TABLES = {
    "buses": """bus,p_kw,q_kvar,loep_max,voll,x,y
a,100,20,0.05,40,0,0
b,60,10,0.05,,10,0
c,40,5,0.1,,20,5""",
    "lines": """\
line,from,to,status,r_ohm,x_ohm,rating_kva,length_m,cost,switchable,failures_per_year,repair_hours
L1,a,b,closed,0.2,0.3,500,400,0,yes,0.5,4
L2,b,c,closed,0.2,0.3,500,300,0,yes,0.5,4
L3,a,c,candidate,0.4,0.6,1000,700,9000,yes,0.5,4""",
    "units": """unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar,p_min_kw,failures_per_year,repair_hours
G1,a,der,150|100,0.1|0.2,-90,90,0,2,24
G2,c,der,250,0.15,-90,90,0,2,24""",
    "states": """state,hours,load,out,load:b
s1,4000,1,,1.1
s2,4000,0.6,,1
s3,100,0.9,G2|L1,0.5""",
}
OPTIONAL = {
    "voll": "Value of lost load ($/kWh); VOLL ($/MWh); value of lost load; voll_per_kw",
    "x": "x (km); x_ft; X (deg); x (furlongs)",
    "length_m": "length_km; Length; Length (ft); length_mi",
    "cost": "cost_per_km; cost_keur; cost (k$); cost_usd; cost (¢)",
    "p_min_kw": "Pmin; Pmin (kW); p_min; P min (MW); min p (pu)",
    "failures_per_year": "lambda; Outage rate; Fault rate (1/yr); outage rate (per km); λ (1/a)",
    "repair_hours": "MTTR; MTTR (h); MTTR (min); mttr (fortnights)",
}
EXTRA_HEADINGS = (
    "name; ID; Type; owner; note; Load (kW); MW; kVA; Capacity; Rating (A); source; state; status; cost; "
    "site; profile; group; energy; efficiency; forming; tap_range; window; duration; Duration (h); outages; "
    "max; #; available; availability; comment"
)
EXTRA_CELLS = (
    ["1", "2", "3"],
    ["0.5", "", "70"],
    ["north", "n/a", "-"],
    ["* see map", "", "x"],
    ["-4", "0", ""],
)
UNITS = ("(%)", "($)", "(€)", "(¢)", "(kW)", "(MW)", "[-]", "*", "(pu)", "(per year)")
MARKS = ("*", "* ", "!", "%", "// ", "--", ";", "#", "# ", "'#", "'*", "'", "-", "=")
TOTALS = ("Total", "TOTAL:", "Sum", "Subtotal east", "tot", "Suma", "Σ")
NUMBERS = ("{:e}", "{:.3f}", " {:g} ", "+{:g}", "${:g}", "{:g} kW", "{:g}%", "{:,.1f}")
SHOWN = ('0.0 "MW"', '0 "kW"', "0.0%", '0 "km"', '0 "min"', '0.00 "€"', "General")
FEATURES = (
    ("[islanding]\nhours = 24\n", {"units": {"energy_kwh": ["9000", ""], "event_out": ["0.01", "0.02"]}}),
    ("[costs]\npcc = 500\n", {"units": {"status": ["", "candidate"], "cost": ["", "7000"]}}),
    ("[rules]\nradial = true\n", {"lines": {"tap_range": ["0.05", "", ""]}}),
    ("", {"buses": {"capacitor_kvar": ["30", "", ""], "group": ["east", "east", ""]}}),
)


def write_case(folder, seed, case_format):
    """The same seed always gives the same files."""
    rng = random.Random(seed)
    method = rng.choice(["enumerate", "enumerate", "table", "sample"])
    tables = {name: [line.split(",") for line in text.split("\n")] for name, text in TABLES.items()}
    if method != "table":
        del tables["states"]
    settings = SETTINGS.format(format=case_format, method=method)
    folder.mkdir(parents=True)
    if case_format > 1:
        settings += _add_features(rng, tables, folder)
    for change in rng.choices(CHANGES, k=rng.choice([1, 1, 2, 3])):
        change(rng, tables, rng.choice(list(tables)))
    if rng.random() < 0.25:
        rng.choice(ROWS_AROUND)(rng, rng.choice(list(tables.values())))
    (folder / "case.toml").write_text(settings)
    in_workbook = rng.choice([None] * 12 + list(tables))
    for name, rows in tables.items():
        if name == in_workbook:
            _save_workbook(rng, rows, folder / f"{name}.xlsx")
        else:
            with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter=rng.choice(",,,,;\t")).writerows(rows)


def _add_features(rng, tables, folder):
    settings = ""
    for text, columns in rng.sample(FEATURES, 2):
        settings += text
        for name, added in columns.items():
            for heading, cells in added.items():
                _add_column(tables[name], heading, cells, len(tables[name][0]))
    if "states" not in tables and rng.random() < 0.6:
        steps = [f"2025-03-{1 + k // 4:02} {k % 4 * 6:02}:00,{rng.uniform(0.3, 1):.2f}" for k in range(40)]
        (folder / "profiles.csv").write_text("\n".join(["time,homes", *steps, ""]))
        _add_column(tables["buses"], "profile", ["homes", "", "homes"], 4)
        settings += "[profiles]\nstep_hours = 6\nwindows = 3\n"
    return settings


def _add_column(rows, heading, cells, place):
    for row, text in zip(rows, [heading, *cells, *[""] * len(rows)], strict=False):
        row.insert(place, text)


def _other_heading(rng, tables, name):
    header = tables[name][0]
    optional = [at for at, heading in enumerate(header) if heading in OPTIONAL]
    for at in rng.sample(optional, min(len(optional), rng.choice([1, 2]))):
        if header[at] == "p_min_kw":
            tables[name][1][at] = rng.choice(["0", "50", "120"])
        header[at] = rng.choice(OPTIONAL[header[at]].split("; "))


def _extra_column(rng, tables, name):
    heading = rng.choice([*EXTRA_HEADINGS.split("; "), *"; ".join(OPTIONAL.values()).split("; ")])
    _add_column(tables[name], heading, rng.choice(EXTRA_CELLS), rng.choice([0, len(tables[name][0])]))


def _unit_in_heading(rng, tables, name):
    header = tables[name][0]
    at = rng.randrange(len(header))
    header[at] = f"{rng.choice([header[at], header[at].upper()])} {rng.choice(UNITS)}"


def _other_name(rng, tables, name):
    """The name changes wherever it is used."""
    old = rng.choice(
        {"buses": "abc", "lines": ["L1", "L2", "L3"], "units": ["G1", "G2"]}.get(name, ["s1", "s3"])
    )
    new = rng.choice([rng.choice(MARKS) + old] * 2 + [rng.choice(TOTALS)])
    for row in (row for rows in tables.values() for row in rows):
        for at, text in enumerate(row):
            items = [new if item == old else item for item in text.split("|")]
            row[at] = f"load:{new}" if text == f"load:{old}" else "|".join(items)


def _marked_row(rng, tables, name):
    row = list(rng.choice(tables[name][1:]))
    row[0] = f"{rng.choice(MARKS)}{row[0]}9"
    tables[name].insert(rng.randrange(1, len(tables[name]) + 1), row)


def _other_number(rng, tables, name):
    row = rng.choice(tables[name][1:])
    at = rng.randrange(len(row))
    items = row[at].split("|")
    if items[0].replace(".", "").isdigit():
        row[at] = "|".join([rng.choice(NUMBERS).format(float(items[0])), *items[1:]])


def _title(rng, rows):
    rows.insert(0, rng.choice([["Feeder 7"], ["Name", "Load (kW)", "Type", "ID"], ["# exported", "2025"]]))


def _units_row(rng, rows):
    rows.insert(rng.choice([0, 1]), [rng.choice(["", "", "MW", "kW", "%", "km", "pu"]) for _ in rows[0]])


def _remark(rng, rows):
    rows.append([rng.choice(MARKS) + "checked in May"])


def _save_workbook(rng, rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([float(text) if text.replace(".", "").isdigit() else text for text in row])
    shown = rng.choice(SHOWN)
    for cell in rng.choice(list(book.active.columns)):
        cell.number_format = shown
    for cell in (cell for row in book.active.rows for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    if rng.random() < 0.3:
        book.create_sheet(rng.choice(["profiles", "states", "notes"])).append(["draft"])
    book.save(path)


CHANGES = (_other_heading, _other_heading, _extra_column, _unit_in_heading, _other_name, _other_name)
CHANGES += (_marked_row, _other_number)
ROWS_AROUND = (_title, _units_row, _remark)
