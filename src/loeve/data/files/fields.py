"""Lines that label their values, as in "Force: 1.2N, Speed: 30" and "a=1 b=2"."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from loeve._runtime.errors import DataError
from loeve.data.files.layout import Row
from loeve.data.files.options import LeftOut, check_width
from loeve.data.files.units import is_unit

# A label ends in a sign. Clock times are matched too, so that their colons are passed over.
_SIGN = re.compile(
    r"(?:(?<!\w)|(?<=\dT))\d+:[0-5]\d(?::[0-5]\d|(?![\d.]))(?:\.\d+)?(?:[+-]\d\d:\d\d)?|([:=])"
)
_CLOCK = r"(?:\d[\d/.-]+[ T])?\d+:\d\d(?::\d\d)?(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?|\d+[-/.]\d+[-/.]\d+"
_TOKENS = {
    mark: re.compile(
        rf"(?P<gap>[,;|\t]|  +|/(?=\d))|(?P<value>{_CLOCK}|(?!0x)[+-]?(?:\d+(?:[{mark}]\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
        r"(?:[%°*]?[^\W\d_][^\s,;|\"'()\[\]{}]*|[%°])?)|(?P<word>[^\s,;|\"'{}<>]+)"
    )
    for mark in ".,"
}
_LEVEL = re.compile(r"^\W*(?:INFO|DEBUG|TRACE|DATA)\b\W*")
_COMMA_NUMBER = re.compile(r"[:=] *-?\d+,\d+(?![\d.,:=])")


class Field(NamedTuple):
    """`group` is the word before a line's labels, as "Gyro" in "Gyro: x=1 y=2" and in "Gyro x: 1, y: 2"."""

    group: str
    label: str
    value: str
    labelled: bool  # Whether it follows a label, or a value in a line that starts with one.


def fields_of(line: str, mark: str) -> list[Field]:
    """A line's values. One with no label of its own is numbered after the label before it."""
    segments = _SIGN.sub(lambda found: "\0" if found[1] else found[0], _LEVEL.sub("", line)).split("\0")
    fields: list[Field] = []
    group, label = "", ""
    for number, segment in enumerate(segments if len(segments) > 1 else []):
        values, following = _split(segment, mark, number > 0, number + 1 < len(segments))
        if number and not values:
            group = label
        for j, value in enumerate(values):
            name = f"{label}_{j + 1}" if label and j else label or f"c{len(fields) + 1}"
            while any(field[:2] == (group, name) for field in fields):
                name += "_2"
            fields.append(Field(group, name, value, bool(label) and (not j or fields[0].labelled)))
        label = following
    return fields


def _split(segment: str, mark: str, has_value: bool, has_label: bool) -> tuple[list[str], str]:
    """The text between two signs holds the values of one label, and then the next label."""
    tokens = [(found.lastgroup, found[0]) for found in _TOKENS[mark].finditer(segment.strip(" "))]
    while tokens and tokens[-1][0] == "gap":
        tokens.pop()
    while tokens and tokens[0][1].isspace():
        tokens.pop(0)
    end = len(tokens)
    if has_label and tokens:
        # A label may end in a number, as "Sensor 2" does, but starts with a word.
        end -= 2 if [kind for kind, _ in tokens[-2:]] == ["word", "value"] else 1
        while end > int(has_value) and tokens[end - 1][0] == "word":
            if end > 1 and tokens[end - 2][0] == "value" and is_unit(tokens[end - 1][1]):
                break
            end -= 1
    values: list[str] = []
    for j, (kind, text) in enumerate(tokens[:end]):
        if kind == "value":
            values.append(text)
        elif has_value and not j:
            values.append(text.strip("[(") if kind == "word" else "")
        elif kind == "word" and j and tokens[j - 1][0] == "value" and text.strip("()[]"):
            values[-1] += " " + text
    if len(values) > 1 and tokens[0][1] in "[(":
        del values[0]
    return values, " ".join(text for _, text in tokens[end:])


def is_labelled(lines: list[str]) -> bool:
    """Whether labels that recur carry most of the numbers in `lines`."""
    if 2 * sum(":" in line or "=" in line for line in lines) <= len(lines):
        return False
    labels: Counter[str] = Counter()
    numbers = 0
    for line in lines:
        fields = [field for field in fields_of(line, ".") if re.match(r"[+-]?\.?\d", field.value)]
        written = (field.label for field in fields if field.labelled)
        labels.update(label for label in written if re.match(r"\W?[^\W\d]", label))
        numbers += len(fields) or len(re.findall(r"\d+(?:\.\d+)?", line))
    return 2 * sum(count for count in labels.values() if count > 1) >= max(numbers, 1)


def records(
    stamps: list[str], lines: list[str], decimal: str | None, left_out: LeftOut
) -> tuple[Row, list[Row]]:
    """The names and the rows. A record may take one line, or a line for each value."""
    mark = decimal or _decimal_mark(lines)
    parsed = _named([fields_of(line, mark) for line in lines])
    counts = Counter(name for fields in parsed for name in fields)
    most = max(counts.values())
    usual = {name for name, count in counts.items() if 2 * count > most}
    begun = next(i for i, fields in enumerate(parsed) if usual & fields.keys())
    # A label that comes once is garbled, and one that comes only before the samples is a greeting.
    known = usual | {name for fields in parsed[begun:] for name in fields if counts[name] > 1}
    check_width(len(known))
    whole = max(parsed, key=lambda fields: len(usual & fields.keys()))
    names = [name for name in dict.fromkeys([*whole, *counts]) if name in known]
    one_line = usual <= whole.keys()
    opener = None if one_line else _opener(parsed, usual, most)
    rows: list[dict[str | None, str]] = []
    for i, (stamp, line, fields) in enumerate(zip(stamps, lines, parsed, strict=True)):
        kept = {name: value for name, value in fields.items() if name in known}
        cut = one_line and len(lines) > 2 and i in (begun, len(lines) - 1) and not usual <= kept.keys()
        if cut or not kept or i < begun:
            if re.search(r"\w" if i >= begun else r"\d", line):
                left_out.add(LeftOut.CUT if cut and kept else LeftOut.MESSAGE, line)
            continue
        if len(kept) < len(fields):
            left_out.add(LeftOut.LABEL, line)
        last = rows[-1] if rows else None
        if (
            last is None
            or last[None] != stamp
            or opener in kept
            or last.keys() & kept.keys()
            or (usual & last.keys() if one_line else usual <= last.keys())
        ):
            rows.append({None: stamp})
        rows[-1].update(kept)  # type: ignore[arg-type]
    keys = [None] * any(stamps) + names
    clock = "time" if "time" not in map(str.casefold, names) else "arrival"
    return [clock if key is None else key for key in keys], [[row.get(k, "") for k in keys] for row in rows]


def _decimal_mark(lines: list[str]) -> str:
    example = next((found[0] for line in lines if (found := _COMMA_NUMBER.search(line))), None)
    if example and not any(re.search(r"\d\.\d", line) for line in lines[len(lines) // 2 :]):
        raise DataError(
            f"{example.lstrip(':= ')!r} may be one number or two. "
            "Give the decimal mark with decimal=',' or '.' (--decimal)."
        )
    return "."


def _named(lines: list[list[Field]]) -> list[dict[str, str]]:
    """Each line's values by name. A label takes its group's name only if several groups use it."""

    def group_of(field: Field, first: Field) -> str:
        return field.group or ("" if field is first else first.label.rpartition(" ")[0])

    uses = Counter((field.label, group_of(field, fields[0])) for fields in lines for field in fields)
    groups = Counter(label for (label, _), count in uses.items() if count > 1)
    return [
        {
            f"{group_of(field, fields[0]) * (groups[field.label] > 1)} {field.label}".strip(): field.value
            for field in fields
        }
        for fields in lines
    ]


def _opener(parsed: list[dict[str, str]], usual: set[str], records: int) -> str | None:
    """The label that starts a record of several lines, where blank lines or rules stand between records."""
    after = Counter(next(iter(fields)) for before, fields in pairwise(parsed) if fields and not before)
    openers = [name for name, count in after.items() if name in usual and 2 * count > records]
    return openers[0] if len(openers) == 1 else None
