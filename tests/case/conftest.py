import csv
import shutil
from pathlib import Path

import pytest

from mgcompile.case.reader import load_case, read_case
from mgcompile.errors import InputError

FORMAT_1 = Path(__file__).parent / "format1"


class Folder:
    """A case on disk that a test spoils or saves in another way."""

    def __init__(self, path):
        self.path = path

    def text(self, file):
        return (self.path / file).read_text(encoding="utf-8")

    def write(self, file, text, encoding="utf-8"):
        (self.path / file).write_bytes(text.encode(encoding))

    def edit(self, file, old, new):
        assert old in self.text(file)
        self.write(file, self.text(file).replace(old, new, 1))

    def rows(self, table):
        return list(csv.reader(self.text(f"{table}.csv").splitlines()))

    def load(self, *overrides):
        return load_case(self.path, overrides)

    def warnings(self):
        return "\n".join(map(str, read_case(self.path).warnings))

    def faults(self, *overrides):
        with pytest.raises(InputError) as caught:
            self.load(*overrides)
        return [(Path(f.file).name, f.row, f.field, f.message) for f in caught.value.faults]

    def fault(self, *overrides):
        (only,) = self.faults(*overrides)
        return only


@pytest.fixture
def format_1():
    return FORMAT_1


@pytest.fixture
def folder(tmp_path):
    copy = Folder(shutil.copytree(FORMAT_1 / "case", tmp_path / "case"))
    copy.edit("case.toml", '[files]\nencoding = "cp1252"\ndecimal = "."\n\n', "")
    return copy


@pytest.fixture
def clean():
    return load_case(FORMAT_1 / "case").fingerprint
