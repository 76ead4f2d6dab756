"""Read text files as people really save them, and write TOML."""

import codecs
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from regimap import limits
from regimap.builtin import built_in
from regimap.errors import InputError, did_you_mean

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\x1a"))
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
)
"""What word processors put in the place of quotes, minus signs and spaces."""


def locate(
    name_or_path: str | os.PathLike[str], noun: str, folder: Path | None = None, where: str = ""
) -> Path:
    """Find a file, relative to `folder`, or else the built-in model or sweep of that name."""
    given = os.fspath(name_or_path)
    shipped = built_in(f"{noun}s")
    base = folder or Path()
    path = base / os.path.expanduser(given)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if given in shipped:
        return shipped[given]
    for spelling in (f"{path}.toml", base / given.replace("\\", "/")):
        if os.path.isfile(spelling):
            return Path(spelling)
    prefix = f"{where}: " if where else ""
    if given and os.path.isdir(path):
        raise InputError(f"{prefix}{path} is a folder. Name a {noun} file.")
    if given.endswith(".toml") or "/" in given or "\\" in given:
        near = [str(other) for other in sorted(path.parent.glob("*.toml"))]
        hint = did_you_mean(str(path), near) if near else "Check the path."
        if path.stem in shipped:
            hint = f'For the built-in {noun}, write "{path.stem}".'
        raise InputError(f"{prefix}there is no {noun} file {path}. {hint}")
    raise InputError(
        f'{prefix}"{given}" is neither a file nor a built-in {noun}. {did_you_mean(given, shipped)}'
    )


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a file's text, from UTF-8, -16 or -32, or Windows-1251 or -1252."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: is larger than {limits.FILE_BYTES >> 20} MiB, which is the limit."
        )
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: is not plain text in a known encoding (line {line}). Save it as UTF-8."
        ) from None
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"{path}: is not plain text. Save it as plain text, in UTF-8.")
    return tidy(text)


def tidy(text: str) -> str:
    """Unify line ends and accents, and drop invisible marks."""
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text).translate(_INVISIBLE))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) // 8:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        lenient = data.decode("utf-8", "replace")
        if 2 * lenient.count("\ufffd") <= sum(not letter.isascii() for letter in lenient):
            raise  # Damaged UTF-8, which a code page would garble.
        # Cyrillic letters make up whole words; Western accents stand among plain letters.
        runs = len(re.findall(rb"[\xc0-\xff](?=[\xc0-\xff])", data))
        mixed = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", data))
        return data.decode("cp1251" if runs > mixed else "cp1252")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML, forgiving typographic quotes and unquoted Greek or Cyrillic keys."""
    lines = tidy(text).split("\n")
    for _ in range(500):  # Only a line that fails is mended, so valid text is never changed.
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, ValueError) as error:
            problem = str(error) if isinstance(error, ValueError) else "Brackets nest too deeply"
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", problem)
        if not found:
            raise InputError(f"{origin}: is not valid TOML: {problem}.")
        row = int(found[1] or len(lines)) - 1
        mended = _mend(lines[row])
        if mended == lines[row]:
            break
        lines[row] = mended
    line = lines[row].strip()
    problem = problem.rpartition(" (at ")[0]
    raise InputError(
        f"{origin}: line {row + 1} is not valid TOML ({problem})"
        f": {line[:80]!r}. {_advice(line, problem)}"
    )


def _mend(line: str) -> str:
    plain = line.translate(TYPOGRAPHY)
    if plain != line:
        return plain
    return re.sub(
        r"""("[^"]*"|'[^']*')|\w+(?=\s*[=.\]])""",
        lambda word: word[0] if word[1] or word[0].isascii() else f'"{word[0]}"',
        line,
    )


def _advice(line: str, problem: str) -> str:
    value = line.partition("=")[2]
    if "overwrite" in problem or "twice" in problem:
        return "Give each key and table once."
    if "\\" in value:
        return "Write a path with / and not \\."
    if re.search(r"\d,\d", value) and "[" not in value:
        return "Write decimals with a point, as in 0.5."
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value):
        return "Write a digit on each side of the point, as in 0.5."
    if line.startswith((";", "//", "%")) or line.endswith(";"):
        return "A comment starts with #, and a line ends without a semicolon."
    return 'Write key = value, with text and formulas in double quotes, as in x = "r * x".'


def check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse a key that is not one of `known`."""
    for key in table:
        if key not in known:
            raise InputError(f'{where} has an unknown key "{key}". {did_you_mean(str(key), known)}')


def as_table(value: Any, where: str) -> dict[str, Any]:
    """Return a table with text keys. `None` is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{where} must be a table of name = value, not {brief(value)}.")
    return {unicodedata.normalize("NFC", key): item for key, item in value.items()}


def as_text(value: Any, where: str) -> str:
    """Return text, and refuse anything else."""
    if not isinstance(value, str):
        raise InputError(f"{where} must be text in quotes, not {brief(value)}.")
    return value


def brief(value: Any) -> str:
    """Show a value in a message, on one short line."""
    text = " ".join((f'"{value}"' if isinstance(value, str) else repr(value)).split())
    return text if len(text) <= 70 else f"{text[:67]}..."


def to_toml(document: Mapping[str, Any], path: tuple[str, ...] = ()) -> str:
    """Write tables of text, numbers and lists as TOML."""
    plain = {key: item for key, item in document.items() if not isinstance(item, Mapping)}
    text = f"\n[{'.'.join(map(_key, path))}]\n" if path and plain else ""
    text += "".join(f"{_key(key)} = {_value(item)}\n" for key, item in plain.items())
    return text + "".join(
        to_toml(item, (*path, key)) for key, item in document.items() if key not in plain
    )


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return repr(float(value))
