"""Files as people save them."""

import pytest

from regimap.errors import InputError
from regimap.files import parse_toml, read_text, to_toml


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        *((name, "Отбор") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1251", "Отбор в популяции"),
        ("cp1252", "Hénon à côté"),
    ],
)
def test_encodings(tmp_path, encoding, title, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(f'title = "{title}"{newline}x = 1{newline}'.encode(encoding))
    assert parse_toml(read_text(path), "a") == {"title": title, "x": 1}


def test_typography_is_mended_only_where_it_breaks_the_file():
    text = 'title = "A “quoted” word – kept"\nx = “r * x”\nβ\u00a0= −1\n[labels.судьба]\n'
    assert parse_toml(text, "a") == {
        "title": "A “quoted” word – kept",
        "x": "r * x",
        "β": -1,
        "labels": {"судьба": {}},
    }


@pytest.mark.parametrize(
    ("line", "advice"),
    [("r = 0,5", "point"), ("r = .5", "digit"), ("x = r*x", "quotes"), ("a = 2", "once")],
)
def test_bad_toml_names_the_line_and_the_fix(line, advice):
    with pytest.raises(InputError, match=f"^mine: line 2 .*{advice}"):
        parse_toml(f"a = 1\n{line}\n", "mine")


def test_a_binary_file_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"PK\x03\x04\x00" + bytes(range(1, 200)))
    with pytest.raises(InputError, match="not plain text"):
        read_text(tmp_path / "a")


def test_a_stray_byte_in_utf8_is_named(tmp_path):
    (tmp_path / "a").write_bytes("# Отбор\n".encode() + b"# \xe9\n")
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(tmp_path / "a")


def test_written_toml_reads_back():
    document = {"title": 'a "b"\\\n😀', "labels": {"β": {"on": True}}, "b": {"x": [0.1, 1e400]}}
    assert parse_toml(to_toml(document), "a") == document
