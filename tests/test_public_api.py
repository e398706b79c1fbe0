"""What programs may rely on. A release may add to these lists, and never take from them."""

import inspect
import json
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import click
import pytest

import mgcompile
from mgcompile.cli import COMMANDS, main
from support.paths import ROOT

RELEASED = json.loads(Path(__file__).with_name("released-api.json").read_text())


def members(name):
    thing = getattr(mgcompile, name)
    if is_dataclass(thing) and thing is not mgcompile.Case:
        return [field.name for field in fields(thing)]
    return list(inspect.signature(thing).parameters) if inspect.isfunction(thing) else []


def options_of(name):
    """Each option's spellings."""
    command = main.get_command(click.Context(main), name)
    return [
        option.opts + option.secondary_opts for option in command.params if isinstance(option, click.Option)
    ]


def flags(name):
    return [flag for spellings in options_of(name) for flag in spellings]


@pytest.mark.parametrize("name", RELEASED["python"])
def test_released_names_arguments_and_keys_remain(name):
    assert name in mgcompile.__all__
    assert [member for member in members(name) if member in RELEASED["python"][name]] == RELEASED["python"][
        name
    ]


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_released_flags_remain(name):
    assert set(flags(name)) >= set(RELEASED["commands"][name])


def test_every_public_name_and_flag_is_documented():
    manual = "\n".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    api = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in mgcompile.__all__ if f"`{name}" not in api] == []
    options = [option for name in COMMANDS for option in options_of(name)]
    assert [spellings for spellings in options if not any(flag in manual for flag in spellings)] == []


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), ROOT / "cases" / "README.md"]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name}: {file}#{anchor}"


def test_the_help_loads_no_numerical_library():
    script = "import sys; from mgcompile.cli import main; main(['--help'], standalone_mode=False); "
    script += "sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0
    assert all(name in done.stdout for name in COMMANDS)
