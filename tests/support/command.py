"""Run the command line in this process."""

import json

from click.testing import CliRunner

from mgcompile.cli import main


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def run_json(*arguments, exit_code=0):
    outcome = run(*arguments, "--json")
    assert outcome.exit_code == exit_code, outcome.output
    return json.loads(outcome.stdout)
