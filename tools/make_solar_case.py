"""Write cases/ieee123-solar: ieee123 with solar, batteries and fuel tanks, and a year of made-up weather.

python tools/make_solar_case.py [FOLDER]
"""

from __future__ import annotations

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

CASES = Path(__file__).resolve().parents[1] / "cases"
SEED, DAYS, LATITUDE = 0, 365, np.radians(38.0)
TANK_HOURS, BATTERY_HOURS, KVAR_PER_KW = 36, 4, 0.75
SOLAR_KW = {"13": 150, "29": 150, "48": 400, "57": 150, "65": 200, "80": 300, "93": 150, "101": 300}
BATTERY_KW = {"19": 150, "47": 200, "77": 200, "105": 150}
# A bus whose limit in ieee123 is up to the first figure gets the second.
LIMITS = ((0.0002, 0.005), (0.005, 0.05), (1.0, 0.25))
GENERATOR_OUT, BATTERY_OUT, LINE_OUT_PER_KM = 0.02, 0.01, 0.001
SETTINGS = """format = 2
name = "ieee123-solar"
base_kv = 4.16
budget = 100000

[voltage]
min = 0.95
max = 1.05

[scenarios]
method = "enumerate"
min_probability = 1e-3

[islanding]
hours = 72
per_year = 1

[profiles]
windows = 4
"""


def profiles(days: int = DAYS, seed: int = SEED) -> dict[str, np.ndarray]:
    """Hourly from 1 January. Clouds and temperature last for days, and the loads follow the temperature."""
    rng = np.random.default_rng(seed)
    day, hour = np.divmod(np.arange(24 * days), 24)

    def lasting(hours: float) -> np.ndarray:
        memory = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(len(hour)))

    def around(peak: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - peak + 12) % 24 - 12) / width) ** 2)

    summer = -np.cos(2 * np.pi * (day + 10) / 365)
    declination, turned = np.radians(23.44) * summer, np.radians(15.0 * (hour - 11.5))
    height = np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * np.cos(declination) * np.cos(turned)
    # The panels face south at a tilt of the latitude; a low sun shines through more air.
    clear_sky = (np.cos(declination) * np.cos(turned)).clip(0) * 0.7 ** (height.clip(0.01) ** -0.678) / 0.7
    clear = 0.15 + 0.85 * ndtr(0.6 + 0.3 * summer + 1.1 * lasting(36) + 0.4 * lasting(2))
    celsius = 14 - 11 * np.cos(2 * np.pi * (day - 20) / 365) + 8 * (around(15, 4) - 0.4) + 3 * lasting(96)
    cooling, heating = (celsius - 21).clip(0), (10 - celsius).clip(0)
    homes = 0.4 + 0.15 * around(7.5, 1.5) + 0.35 * around(19, 2.5) + 0.03 * cooling + 0.012 * heating
    shops = 0.45 + 0.4 * around(13, 3.5) * np.where(day % 7 < 5, 1, 0.4) + 0.02 * cooling + 0.006 * heating
    homes, shops = (load * (1 + 0.03 * lasting(3)) for load in (homes, shops))
    solar = 0.86 * clear_sky * clear * (height > 0)
    return {"homes": homes / homes.max(), "shops": shops / shops.max(), "solar": solar}


def _read(name: str) -> list[dict[str, Any]]:
    with open(CASES / "ieee123" / name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _buses() -> list[dict[str, Any]]:
    buses = _read("buses.csv")
    for bus in buses:
        if kw := float(bus["p_kw"]):
            bus["loep_max"] = next(limit for most, limit in LIMITS if float(bus["loep_max"]) <= most)
            bus["profile"] = "shops" if kw > 40 else "homes"
    return buses


def _lines() -> list[dict[str, Any]]:
    return [
        line | {"event_out": f"{LINE_OUT_PER_KM * float(line['length_m']) / 1000:.3g}"}
        for line in _read("lines.csv")
    ]


def _units() -> list[dict[str, Any]]:
    def unit(name: object, bus: object, kw: int, price: object, **more: object) -> dict[str, Any]:
        kvar = round(KVAR_PER_KW * kw + 0.25)
        sizes = {"segments_kw": kw, "prices": price, "q_min_kvar": -kvar, "q_max_kvar": kvar}
        return {"unit": name, "bus": bus, "kind": "der", **sizes, **more}

    *generators, feeder = _read("units.csv")
    units = []
    for old in generators:
        kw, price = int(old["segments_kw"].split("|")[0]), old["prices"].split("|")[0]
        tank = unit(old["unit"], old["bus"], kw, price, energy_kwh=TANK_HOURS * kw, event_out=GENERATOR_OUT)
        units.append(old | tank)
    for bus, kw in BATTERY_KW.items():
        store = {"energy_kwh": BATTERY_HOURS * kw, "charge_kw": kw, "efficiency": 0.88, "reserve": 0.8}
        units.append(unit(f"B{bus}", bus, kw, 0.01, **store, event_out=BATTERY_OUT))
    units += [unit(f"PV{bus}", bus, kw, 0, forming="no", profile="solar") for bus, kw in SOLAR_KW.items()]
    return [*units, feeder]


def write_case(folder: Path, days: int = DAYS) -> None:
    year = profiles(days)
    steps = [
        dict(zip(year, (f"{x:.3g}" for x in row), strict=True))
        for row in np.transpose(list(year.values())).round(3)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text(SETTINGS, encoding="utf-8")
    for name, rows in {"buses": _buses(), "lines": _lines(), "units": _units(), "profiles": steps}.items():
        with open(folder / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            headings = list(dict.fromkeys(key for row in rows for key in row))
            writer = csv.DictWriter(file, headings, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    write_case(Path(sys.argv[1]) if len(sys.argv) > 1 else CASES / "ieee123-solar")
