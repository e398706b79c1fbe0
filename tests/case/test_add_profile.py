import json
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

from mgcompile.case.series import read_series
from mgcompile.cli.add_profile import command
from mgcompile.commands.add_profile import add_profile
from mgcompile.errors import InputError
from support.command import run, run_json

VALUES = [round(1.5 + (7 * step % 11) / 8, 3) for step in range(72)]
SPRING, AUTUMN = datetime(2023, 3, 25), datetime(2023, 10, 28)


def lines(row, start=datetime(2024, 2, 28), minutes=60):
    moments = (start + timedelta(minutes=minutes * step) for step in range(len(VALUES)))
    return "".join(f"{row(moment, value)}\n" for moment, value in zip(moments, VALUES, strict=True))


def comma(value):
    return str(value).replace(".", ",")


def vienna(moment):
    """The local time, for a time in winter's zone."""
    return moment + timedelta(hours=datetime(2023, 3, 26, 2) <= moment < datetime(2023, 10, 29, 2))


def numbered(moment):
    day = vienna(moment).date()
    return (
        f"{day:%d/%m/%Y};{1 + sum(vienna(moment - timedelta(hours=k)).date() == day for k in range(1, 26))}"
    )


LAYOUTS = {
    "bare": (lines(lambda t, v: f"{v:e}"), None),
    "bare with decimal commas": (lines(lambda t, v: comma(v)), None),
    "one column with its sum": ("kW\n" + lines(lambda t, v: v) + f"{sum(VALUES)}\n", None),
    "blanks": (lines(lambda t, v: f"{t:%Y-%m-%d  %H:%M}   {v}"), 1),
    "solar simulator": (
        '"Hourly PV"\n"Latitude","39.7"\n\n"Month","Day","Hour","DC Array Output (W)",'
        '"AC System Output (W)"\n'
        + lines(lambda t, v: f'"{t.month}","{t.day}","{t.hour}","{v * v}","{v}"')
        + f"Totals, , ,9,{sum(VALUES)}\n",
        1,
    ),
    "building simulator": (
        "Date/Time,Electricity:Facility [kW](Hourly),Gas:Facility [kW](Hourly),"
        "Electricity:Facility [kW](Monthly)\n"
        + lines(lambda t, v: f" {t:%m/%d}  {t.hour + 1:02}:00:00,{v},{9 - v}"),
        1,
    ),
    "spring": (
        "\ufeffZeit;Verbrauch (kWh);Ersatzwert;\n"
        + lines(lambda t, v: f"{vienna(t):%d.%m.%Y %H:%M};{comma(v)};;", SPRING + timedelta(hours=20), 15),
        0.25,
    ),
    "autumn, from and to": (
        "Kunde;17\n\nDatum;Zeit von;Zeit bis;kWh;kW;Status\n"
        + lines(
            lambda t, v: (
                f"{vienna(t):%d.%m.%Y;%H:%M};{vienna(t + timedelta(minutes=15)):%H:%M};"
                f"{comma(v)};{comma(4 * v)};ok"
            ),
            AUTUMN + timedelta(hours=20),
            15,
        ),
        0.25,
    ),
    "offsets": (
        "PRM;Début;Unité\n123;28/10/2023;W\nHorodate;Valeur\n"
        + lines(lambda t, v: f"{vienna(t):%FT%T}+0{1 + (vienna(t) > t)}:00;{v}", AUTUMN, 30),
        0.5,
    ),
    "numbered hours in autumn": (
        "CUPS;Fecha;Hora;Consumo\n" + lines(lambda t, v: f"ES1;{numbered(t)};{comma(v)}", AUTUMN),
        1,
    ),
    "numbered hours in spring": (
        "Fecha;Hora;Consumo\n" + lines(lambda t, v: f"{numbered(t)};{v}", SPRING),
        1,
    ),
    "intervals": ("when,kWh\n" + lines(lambda t, v: f"{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59,{v}"), 1),
    "month first": ("when,kW\n" + lines(lambda t, v: f"{t:%m/%d/%y %I:%M %p},{v}", datetime(2023, 1, 1)), 1),
    "month names": ("when,load\n,kW\n" + lines(lambda t, v: f'"{t:%b %d, %I:%M %p}",{v}'), 1),
    "mixed years": (
        "time,P\n" + lines(lambda t, v: f"{2008 + 4 * t.month}{t:%m%d:%H}10,{v}") + "\nP: W\n",
        1,
    ),
    "newest first": ("t,kW\n" + "".join(reversed(lines(lambda t, v: f"{t},{v}").splitlines(True))), 1),
    "unix time": ("timestamp,kW\n" + lines(lambda t, v: f"{t.replace(tzinfo=UTC).timestamp():.0f},{v}"), 1),
    "hours of the day": ("Hour,kW\n" + lines(lambda t, v: f"{t.hour},{v}"), 1),
}


@pytest.fixture
def source(tmp_path):
    def write(text, name="series.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def case(folder):
    folder.edit("case.toml", 'method = "table"', 'method = "enumerate"  # my choice')
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(source, layout):
    text, step_hours = LAYOUTS[layout]
    series = read_series(source(text))
    assert (series.values.tolist(), series.clock.step_hours) == (VALUES, step_hours)


def test_a_workbook_and_json(source, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Datum", "Zeit", "kWh"])
    for step, value in enumerate(VALUES):
        moment = SPRING + timedelta(minutes=30 * step - 2880)
        book.active.append([moment.date(), moment.time(), value])
    book.save(tmp_path / "meter.xlsx")
    series = read_series(tmp_path / "meter.xlsx")
    assert (series.values.tolist(), series.clock.step_hours) == (VALUES, 0.5)
    path = source(json.dumps({"outputs": {"dc": [1, 2], "ac": VALUES}}), "pv.json")
    assert (read_series(path).values.tolist(), read_series(path, "dc").values.tolist()) == (VALUES, [1, 2])


HOURLY = "when,kW\n" + lines(lambda t, v: f"{t:%F %R},{v}", SPRING)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HOURLY.replace("2023-03-25 02:00,1.875\n", ""), "row 4, field when: .* a gap of 1 step"),
        (HOURLY.replace("2023-03-25 02:00", "2023-03-25 01:00"), "row 4, field when: .* a repeat"),
        (HOURLY.replace("02:00,1.875", "02:00,", 1), "row 4, field kW: has no value.*2023-03-25 02:00"),
        (HOURLY.replace("00:00,1.5", "00:00,fault", 1), "row 2, field kW: 'fault' is not a number"),
        (HOURLY.replace("02:00,1.875", "02:00,-1", 1), "row 4, field kW: -1 is negative"),
        ("kW\n1\n2\n\n3\n4\n", "row 4: is empty"),
        ("1\nerror\n2\n3\n4\n5\n", "row 2, field column 1: 'error' is not a number"),
        ("kW\n1\n2\n3\n4\n5\nerror\n", "row 7, field kW: 'error' is not a number"),
        ("Hour,kW\n1,5\n2,4\n3,3\n5,7\n", "row 5, field Hour: .* missing"),
        ("a,b\n" + lines(lambda t, v: f"{v},{9 - v}"), "unclear .* --column with one of 'a', 'b'"),
        ("Month,AC System Output (kWh)\n1,5\n2,4\n3,7\n", "hourly results"),
        ("", "no column of numbers"),
        ("kW\n#DIV/0!\n2\n3\n4\n5\n", "row 2, field kW: '#DIV/0!' is not a number"),
        ("kW\nabout 1.5\n2\n3\n4\n5\n", "row 2, field kW: 'about 1.5' is not a number"),
    ],
    ids=range(14),
)
def test_faults_name_their_place(source, text, words):
    with pytest.raises(InputError, match=words):
        read_series(source(text))


def test_the_case_is_updated_and_keeps_its_comments(case, source):
    case.write("case.toml", case.text("case.toml").replace("\n", "\r\n") + "# Plze\xf2\r\n", "latin-1")
    added = run_json("add-profile", case.path, source(LAYOUTS["spring"][0]), "--name", "homes")
    assert [added[key] for key in ("rows", "step_hours", "peak", "total")] == [72, 0.25, 2.75, sum(VALUES)]
    assert "write homes in a column `profile`" in added["left_to_do"][0]
    settings = (case.path / "case.toml").read_bytes()
    assert all(part in settings for part in (b"# my choice\r\n", b"# Plze\xf2\r\n", b"# [[periods]]\r\n"))
    case.write("profiles.csv", "# From the meter, 2023\n" + case.text("profiles.csv"))
    run("add-profile", case.path, source(LAYOUTS["bare"][0]), "--name", "a;b", "--per", "4")
    profiles = case.load().profiles
    assert (profiles.names, profiles.step_hours) == (("homes", "a;b"), 0.25)
    assert profiles.factors.tolist() == [[value / 2.75, value / 4] for value in VALUES]
    assert case.text("profiles.csv").startswith("# From the meter, 2023\n")


@pytest.mark.parametrize(
    "line",
    ["profiles = { windows = 5 }", "profiles.windows = 5", 'profiles = {step_hours = "1 h", windows = 5}'],
)
def test_other_spellings_of_the_section(case, source, line):
    case.edit("case.toml", "format = 1", f"format = 2\n{line}")
    add_profile(case.path, source(LAYOUTS["spring"][0]), "homes")
    assert (case.load().profiles.step_hours, case.load().profiles.windows) == (0.25, 5)


def test_a_series_that_does_not_match_changes_nothing(case, source):
    add_profile(case.path, source("1\n2\n" * 9), "first")
    before = {path: path.read_bytes() for path in case.path.iterdir()}
    quarters = source(LAYOUTS["spring"][0], "quarters.csv")
    with pytest.raises(InputError, match=r"72 steps of 15 minutes, but .*first.* 18 steps of 1 hour; --fit"):
        add_profile(case.path, quarters, "second")
    with pytest.raises(InputError, match="--replace"):
        add_profile(case.path, source("2\n1\n" * 9), "first")
    assert {path: path.read_bytes() for path in case.path.iterdir()} == before
    add_profile(case.path, quarters, "second", per=1, fit=True)
    add_profile(case.path, source("2\n1\n" * 9), "first", replace=True)
    assert case.load().profiles.factors[0].tolist() == [1, np.mean(VALUES[:4])]


def test_a_leap_day_is_left_out_to_fit(case, source):
    add_profile(case.path, source("1\n2\n" * 182 + "1\n"), "common", step_hours=24)
    add_profile(case.path, source("".join(f"{day}\n" for day in range(366))), "leap", per=1, fit=True)
    assert case.load().profiles.factors[57:61, 1].tolist() == [57, 58, 60, 61]


def test_what_is_left_to_do(case, source):
    rows = case.text("units.csv").splitlines()
    case.write("units.csv", "\n".join([f"{rows[0]},status", *(f"{row},fine" for row in rows[1:])]))
    added = add_profile(case.path, source("1\n2\n"), "homes")
    assert "in format 2, the column 'status' of units.csv is read" in added.notes
    assert "row 2, field status: must be existing or candidate" in added.left_to_do[0]


@pytest.mark.parametrize(
    ("file", "rows", "step_hours", "peak", "total"),
    [
        ("pvwatts_8760_rackmount.csv", 8760, 1, 3333.333, 6023671.24),
        ("crb8760_norm_SanFrancisco_Hospital.dat", 8760, 1, 1.841052e-4, 1),
        ("NetzNOE.csv", 9404, 0.25, 2.48, 1727.462),
    ],
)
def test_public_files(case, file, rows, step_hours, peak, total):
    path = Path(os.environ.get("MGCOMPILE_FEEDERS", "nowhere"), "profiles", file)
    if not path.exists():
        pytest.skip("MGCOMPILE_FEEDERS names no folder with public profiles")
    added = add_profile(case.path, path, "public")
    assert (added.rows, added.step_hours, added.peak, added.total) == pytest.approx(
        (rows, step_hours, peak, total)
    )


def dated(start, rows, hours, value):
    moments = (start + timedelta(hours=hours * step) for step in range(rows))
    return "time,kW\n" + "".join(f"{moment:%F %R},{value(moment)}\n" for moment in moments)


def day_and_month(moment):
    return 100 * moment.month + moment.day


def factors(case, name):
    profiles = case.load().profiles
    return profiles.factors[:, profiles.names.index(name)].tolist()


COMMON = [day_and_month(datetime(2023, 1, 1) + timedelta(days=day)) for day in range(365)]


@pytest.mark.parametrize(
    ("start", "days", "wanted"),
    [
        (datetime(2022, 7, 1), 365, COMMON),
        (datetime(2023, 7, 1), 366, COMMON),
        (datetime(2024, 2, 10), 366, COMMON),
        (datetime(2022, 7, 1), 366, COMMON),
        (datetime(2022, 7, 1), 365, [*COMMON[:59], 228, *COMMON[59:]]),
    ],
)
def test_a_year_is_fitted_by_the_calendar(case, source, start, days, wanted):
    add_profile(
        case.path, source("1\n2\n3\n" * 121 + "1\n2\n" + "3\n" * (len(wanted) - 365)), "a", step_hours=24
    )
    add_profile(case.path, source(dated(start, 2 * days, 12, day_and_month)), "b", per=1, fit=True)
    assert factors(case, "b") == wanted


def test_a_year_starts_in_january_or_where_the_table_does(case, source):
    july = source(dated(datetime(2022, 7, 1), 365, 24, day_and_month))
    added = add_profile(case.path, july, "b", per=1)
    assert (factors(case, "b"), added.first_time) == (COMMON, "2022-07-01 00:00")
    case.write("profiles.csv", dated(datetime(2021, 3, 1), 365, 24, day_and_month))
    add_profile(case.path, july, "b", per=1)
    assert factors(case, "b") == factors(case, "kW") == COMMON[59:] + COMMON[:59]


def test_a_day_or_a_week_is_repeated_in_either_direction(case, source):
    add_profile(case.path, source("1\n2\n"), "day", step_hours=12)
    case.write("profiles.csv", "# Mine\ntime;day\n2023-06-05 00:00;0,25\n2023-06-05 12:00;1\n")
    year = source(dated(datetime(2022, 7, 1), 730, 12, day_and_month), "year.csv")
    with pytest.raises(InputError, match="--fit adapts it"):
        add_profile(case.path, year, "year")
    add_profile(case.path, year, "year", per=1, fit=True)
    add_profile(case.path, source("1\n1\n1\n1\n1\n0\n0\n"), "week", step_hours=24, fit=True)
    assert factors(case, "day") == [0.25, 1] * 365
    assert factors(case, "year")[::2] == COMMON
    assert factors(case, "week") == [int(step // 2 % 7 < 5) for step in range(730)]
    assert case.text("profiles.csv").startswith("# Mine\nday;year;week\n0,25;")


@pytest.mark.parametrize(("rows", "hours", "words"), [(60, 12, "the same time"), (1095, 8, "split evenly")])
def test_what_cannot_be_fitted_gives_the_true_reason(case, source, rows, hours, words):
    add_profile(case.path, source("1\n2\n" * 365), "year", step_hours=12)
    for fit in (False, True):
        with pytest.raises(InputError, match=words) as caught:
            add_profile(case.path, source(dated(SPRING, rows, hours, day_and_month)), "b", fit=fit)
        assert "--fit" not in str(caught.value)


def sun(hour):
    return max(0, 4 - abs(hour % 24 - 12))


def test_the_sun_peaks_at_local_noon(case, source):
    utc = source(dated(SPRING, 48, 1, lambda t: sun(t.hour - 8)).replace("time", "time (UTC)"))
    added = add_profile(case.path, utc, "sun")
    assert added.peak_hour == 20 and any("--utc-offset" in note for note in added.notes)
    added = run_json("add-profile", case.path, utc, "--name", "sun", "--replace", "--utc-offset", "-8")
    assert (added["peak_hour"], added["mean_day"]) == (12, [sun(hour) / 4 for hour in range(24)])
    both = "time,local_time,kW\n" + lines(lambda t, v: f"{t},{t + timedelta(hours=1)},{sun(t.hour + 1)}")
    add_profile(case.path, source(both), "sun", replace=True)
    assert factors(case, "sun") == [sun(hour) / 4 for hour in range(72)]
    with pytest.raises(InputError, match="has local times"):
        add_profile(case.path, source(both), "sun", utc_offset=1)


@pytest.mark.parametrize(("charset", "bars"), [("utf-8", "▁▁▃▅▆█▆▅▃▁▁"), ("cp1252", "__:=+#+=:__")])
def test_what_was_chosen_is_printed(case, source, charset, bars):
    path = source(dated(SPRING - timedelta(days=9), 48, 1, lambda t: sun(t.hour)))
    said = CliRunner(charset=charset).invoke(command, [str(case.path), str(path), "--name", "sun"]).output
    assert "48 steps of 1 hour" in said and "from 2023-03-16 00:00 to 2023-03-17 23:00" in said
    assert f"|{bars[0] * 7}{bars}{bars[0] * 6}| 24 h, highest from 12:00" in said
