"""Cases written out in a few lines, for tests that need one particular network."""

from pathlib import Path

from mgcompile.case.reader import load_case

HEADERS = {
    "buses": "bus,p_kw,q_kvar,loep_max",
    "lines": "line,from,to,status,r_ohm,x_ohm,rating_kva,cost,failures_per_year,repair_hours",
    "units": "unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar,failures_per_year,repair_hours",
}


def tiny_case(folder, *, budget=0, **tables):
    """Each table is its rows, separated by spaces. All outage sets are enumerated, at one load level."""
    folder = Path(folder)
    for name, header in HEADERS.items():
        (folder / f"{name}.csv").write_text("\n".join([header, *tables[name].split()]))
    (folder / "case.toml").write_text(
        f'format = 1\nname = "tiny"\nbase_kv = 4.16\nbudget = {budget}\n'
        "[voltage]\nmin = 0.95\nmax = 1.05\n"
        '[scenarios]\nmethod = "enumerate"\nmin_probability = 1e-12\n'
        "[[periods]]\nhours = 8760\nload = 1\n"
    )
    return load_case(folder)
