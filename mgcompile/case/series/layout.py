"""Finding the header and the rows of data in a time series, and what kind of cells each column holds."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from mgcompile.case.cells import COMMENT, NO_VALUE, Spoiled, keyword
from mgcompile.case.delimited import Grid, Row
from mgcompile.case.profiles import column
from mgcompile.case.quantities import is_unit, words
from mgcompile.case.rows import TOTAL
from mgcompile.case.series.meaning import POWER, nature, part_of
from mgcompile.case.series.spelling import numeric_stamps, plain_stamp, plain_stamps
from mgcompile.case.series.text_rows import PREAMBLE_WITHIN
from mgcompile.case.stamps import is_stamp
from mgcompile.errors import Fault, InputError

MEASURE = re.compile(
    r"(?P<money>-?[$€£¥₹] ?)?(?P<number>[-+\u2212]?(?:\d[\d.,' ]*?|[.,]\d+)(?:[eE][-+]?\d+)?(?: ?%)?) ?"
    r"(?P<unit>(?i:[kmg]?(?:wh?|va|var|varh)|k?v|hz|p\.?u\.?|w/m[2²]|m/s|usd|eur)|° ?[CF]?|[ACF$€£¥₹])?"
)
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|\W*|1|(?:°|deg\w*) ?[cf]?|[fk]|w/m\^?2|hz|utc|local|[dmyhjts]{2,4}(?:\W+[dmyhjts]{2,4})+"
)


@dataclass(frozen=True)
class Layout:
    """`numbers` and `stamps` are the places of the columns that mostly hold such cells."""

    file: str
    separator: str | None
    header_row: int | None
    headings: list[str]
    body: list[Row]
    numbers: list[int] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    preamble: str = ""  # what the file says beside its table
    origins: int | None = None  # in a table that was unfolded, the column of each value's own heading

    @property
    def rows(self) -> list[int]:
        return [row for row, _ in self.body]

    @property
    def places(self) -> range:
        return range(max(len(self.headings), len(self.body[len(self.body) // 2][1]), self.numbers[-1] + 1))

    def heading(self, at: int) -> str:
        return cell(self.headings, at) or f"column {at + 1}"

    def column(self, at: int) -> list[str]:
        return column(self.body, at)

    def sample(self, at: int) -> list[str]:
        return column(self.body[:: len(self.body) // 101 + 1], at)

    def fault(self, message: str, step: int, at: int) -> Fault:
        row, texts = self.body[step]
        return Fault(
            message, self.file, row, self.heading(at) if self.origins is None else texts[self.origins]
        )


def find_layout(grid: Grid) -> Layout:
    rows = [(row, texts) for row, texts in grid.rows if any(texts) and not texts[0].startswith("```")]
    if len(rows) == 1 and len(rows[0][1]) >= 24:  # a list on one line
        rows = [(rows[0][0], [text]) for text in rows[0][1]]
        rows = rows if any(rows[-1][1]) else rows[:-1]
    # The later rows show what the columns hold, whatever stands above the header.
    stamps, numbers, width = _kinds(rows[min(len(rows) // 2, PREAMBLE_WITHIN) :], grid.file)

    def shape(texts: list[str]) -> str:
        """Whether a row is "data", "text" such as a header, or something else."""
        found = [_kind(cell(texts, at)) for at in (*stamps[:1], *numbers)]
        if texts == ["", "0"]:  # as pandas heads a series with no name
            return "text"
        if "stamp" not in found and "number" not in found:
            return "text" if "text" in found else ""
        stamped = [at for at, kind in enumerate(found) if kind == "stamp"]
        return "data" if "text" not in found and stamped == ([0] if stamps else []) else "mixed"

    shapes = [shape(texts) for _, texts in rows[:PREAMBLE_WITHIN]]
    header, start = _header_rows(rows, shapes, stamps[:1], numbers, lone=width == 1)
    repeated = [texts for _, texts in rows[header:start]]
    body = [(row, texts) for row, texts in rows[start:] if texts not in repeated and not _is_comment(texts)]
    while body and not any(cell(body[0][1], at) for at in stamps + numbers):  # a title, with no header
        del body[0]
    notes = []
    while body and _is_footer(body[-1][1], shape(body[-1][1])):
        row, texts = body.pop()
        if any(map(MEASURE.fullmatch, texts)):
            notes.append(f"row {row} ({next(filter(None, texts))[:40]}) is no step, and is left out")
    if not body:
        raise InputError(Fault("holds no rows of data", grid.file))
    if not stamps and width == 1:
        _refuse_empty_rows(grid, body)
        if repeated and body[0][0] == rows[start - 1][0] + 2 and body[-1][0] - body[0][0] < len(body):
            notes.append(f"row {body[0][0] - 1} is empty, and is not taken for a step")
    header_row = rows[header][0] if repeated else None
    preamble = "\n".join(",".join(texts) for _, texts in rows[:header])
    found = Layout(grid.file, grid.separator, header_row, _joined(repeated), body, numbers, stamps, notes)
    return _with_plain_stamps(replace(found, preamble=preamble))


def layout_of(file: str, headings: list[str], body: list[Row], preamble: str = "") -> Layout:
    """The layout of rows that are known to be data."""
    stamps, numbers, _ = _kinds(body, file)
    return _with_plain_stamps(Layout(file, ",", None, headings, body, numbers, stamps, preamble=preamble))


def cell(texts: list[str], at: int) -> str:
    return texts[at] if at < len(texts) else ""


def is_blank(text: str) -> bool:
    return isinstance(text, Spoiled) or keyword(text) in NO_VALUE


def _kind(text: str) -> str:
    if is_blank(text):
        return ""
    if keyword(text).replace(".", "", 1).isdecimal():
        return "number"
    return "stamp" if is_stamp(plain_stamp(text)) else "number" if MEASURE.fullmatch(text) else "text"


def _kinds(rows: list[Row], file: str) -> tuple[list[int], list[int], int]:
    """The columns of stamps, those of numbers, and how many columns there are."""
    sample = [texts for _, texts in rows[:: len(rows) // 101 + 1]]
    kinds = [[_kind(cell(texts, at)) for texts in sample] for at in range(max(map(len, sample), default=0))]
    stamps = [at for at, seen in enumerate(kinds) if 2 * seen.count("stamp") >= len(seen)]
    numbers = [at for at, seen in enumerate(kinds) if seen.count("number") > seen.count("text")]
    numbers = [at for at in numbers if at not in stamps]
    if not numbers:
        raise InputError(Fault("holds no column of numbers", file))
    return stamps, numbers, len(kinds)


def _with_plain_stamps(layout: Layout) -> Layout:
    plain = {at: plain_stamps(layout.column(at)) for at in layout.stamps}
    for at in layout.numbers:
        heading, others = layout.heading(at), len(layout.numbers) + len(layout.stamps) - len(plain) - 1
        if others and nature(heading) != POWER:
            headed = part_of(heading) == "counter"
            if stamps := numeric_stamps(layout.column(at), headed=headed):
                plain[at] = stamps
    body = [(row, list(texts)) for row, texts in layout.body]
    for at, stamps in plain.items():
        for (_, texts), stamp in zip(body, stamps, strict=True):
            if stamp:
                texts[at] = stamp
    numbers = [at for at in layout.numbers if at not in plain]
    return replace(layout, body=body, numbers=numbers, stamps=sorted(plain))


def _header_rows(
    rows: list[Row], shapes: list[str], stamps: list[int], numbers: list[int], *, lone: bool
) -> tuple[int, int]:
    """Where the header starts and ends, with its rows of units. The two are equal if there is none."""
    run = 1 if lone else 3  # beside other columns, a preamble may have a row like data
    data = next((at for at in range(len(shapes)) if set(shapes[at : at + run]) == {"data"}), len(shapes))
    first, own = (stamps + numbers)[0], "stamp" if stamps else "number"

    def names_all(at: int) -> bool:
        named = at >= 0 and (shapes[at] == "text" or _kind(cell(rows[at][1], first)) == "text")
        return named and all(cell(rows[at][1], place) for place in numbers)

    above = [at for at in range(data) if shapes[at] == "text"]
    while lone and above and _stands_for_a_value(rows[above[-1]][1][0], headed=len(above) > 1):
        above.pop()
    header = above[-1] if above else -1
    for at in reversed(range(header + 1, data)):
        # Hours, dates or the numbers of meters may head the columns. A row with a bad stamp is no header.
        texts = rows[at][1]
        filled = sum(not re.fullmatch(r"|\d+[.,]\d+", cell(texts, place)) for place in numbers)
        if (
            shapes[at] == "mixed"
            and _kind(cell(texts, first)) not in ("number", own)
            and (2 * filled > len(numbers) or part_of(cell(texts, first)))
        ):
            if not names_all(header) or (at == header + 1 and _are_units(texts)):
                header = at
            break
    if header < 0:
        return 0, 0
    end = header + 1
    while not lone and end < data and _are_units(rows[end][1]):
        end += 1
    while names_all(header - 1) and not rows[header - 1][1][0].startswith("#"):
        unnamed = not cell(rows[header][1], first) and bool(cell(rows[header - 1][1], first))
        if not (unnamed or _are_units(rows[header][1])):
            break
        header -= 1
    return header, end


def _stands_for_a_value(text: str, *, headed: bool) -> bool:
    """Whether text at the top of a lone column is its first value, spoiled, and so no heading."""
    spoiled = _is_bad_value(text) or re.fullmatch(r"[-+]?inf(?:inity)?|error|fault|missing", keyword(text))
    return bool(spoiled or (headed and re.fullmatch(r"(?:[a-z]+ |[<>~] ?)?\d+[.,]\d+ ?[*?]?", text)))


def _are_units(texts: list[str]) -> bool:
    units = map(keyword, texts)
    return all(unit in NO_VALUE or _OTHER_UNIT.fullmatch(unit) or is_unit(words(unit)) for unit in units)


def _joined(header: list[list[str]]) -> list[str]:
    """Each name, with what stands under it in brackets."""
    names = list(header[0]) if header else []
    for texts in header[1:]:
        names += [""] * (len(texts) - len(names))
        for at, text in enumerate(texts):
            if re.search(r"[^\W\d]|%", text):
                names[at] = f"{names[at]} ({text.strip('()[]')})".lstrip()
    return names


def _is_comment(texts: list[str]) -> bool:
    first = texts[0]
    return bool(COMMENT.match(first)) and not isinstance(first, Spoiled) and not _is_bad_value(first)


def _is_bad_value(text: str) -> bool:
    return keyword(text) in NO_VALUE or bool(re.fullmatch(r"#[A-Z/0]+[!?]|[#*]{2,}", text))


def _is_footer(texts: list[str], shape: str) -> bool:
    if _kind(texts[0]) == "stamp" and shape != "text":
        return False
    labelled = any(TOTAL.search(text) for text in texts) and "stamp" not in map(_kind, texts)
    in_words = shape == "text" and len(words(" ".join(texts))) > 1  # one word may stand for a lost value
    return labelled or in_words or (shape == "mixed" and _kind(texts[0]) != "number")


def _refuse_empty_rows(grid: Grid, body: list[Row]) -> None:
    """In a lone column an empty row is a missing value, unless every other row is empty."""
    filled = {row for row, texts in grid.rows if any(texts)}
    empty = [row for row in range(body[0][0], body[-1][0]) if row not in filled]
    if empty and len(empty) != len(body) - 1:
        raise InputError(Fault("is empty, which leaves a gap; fill it, or delete it", grid.file, empty[0]))
