"""Cutting a time series that is saved as text into cells, whatever stands between them."""

from __future__ import annotations

import re
from itertools import takewhile
from pathlib import Path

from mgcompile.case.delimited import Grid, split_rows

PREAMBLE_WITHIN = 200  # rows


def split_text(text: str, path: Path) -> Grid:
    lines = [line for line in text.split("\n") if line.strip()]
    later = lines[min(len(lines) // 2, PREAMBLE_WITHIN) :]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in later[:: len(later) // 101 + 1]]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in sample) > len(sample) and not _decimal_commas(mark, lines, later):
            return split_rows(text, path, mark)
    if sample and all(re.fullmatch(r"\S+( +[-\d]\S*)+", line) for line in sample[:-1] or sample):
        text = re.sub(r"(?m)^ +| +$", "", text)
        return split_rows(re.sub(r" +(?![(\[ ])", "\t", text), path, "\t")
    return split_rows(text, path, "\t")


def _decimal_commas(mark: str, lines: list[str], later: list[str]) -> bool:
    """Whether the file is one column of the likes of `0,454`, and not two of whole numbers."""
    plain = re.compile(r"\s*-?[\d.]+(?:,\d+(?:[eE][-+]?\d+)?)?\s*(?:%|[kM]?Wh?)?\s*")
    if mark != "," or not all(map(plain.fullmatch, later[:-1])):
        return False
    heading = list(takewhile(lambda line: not plain.fullmatch(line), lines))[-1:]
    firsts = [line.partition(",")[0].strip() for line in later[:20]]
    counts = firsts[0].isdigit() and firsts == [str(int(firsts[0]) + k) for k in range(len(firsts))]
    return "," not in re.sub(r'"[^"]*"', "", heading[0]) if heading else not (counts and len(firsts) > 2)
