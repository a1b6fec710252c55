import pytest
from savings import ENCODED, saved

from shoal.blocks.textfiles import FileError, FileWarning, read_text

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "name = 'Müller'\ngröße = 1.5\n"


@pytest.mark.parametrize("way", ENCODED)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, way):
    assert read_text(saved(tmp_path, ENCODED[way](TEXT))) == TEXT


def test_western_code_page_is_read_and_the_reading_is_shown(tmp_path):
    with pytest.warns(FileWarning, match="line 1: .*Windows-1252, which gives \"name = 'Müller'\""):
        assert read_text(saved(tmp_path, TEXT.encode("cp1252"))) == TEXT


@pytest.mark.parametrize(
    ("word", "page"), [("Привет", "cp1251"), ("潜水艇", "shift_jis"), ("潜水器", "gbk"), ("Müller", "cp850")]
)
def test_other_code_pages_are_refused_unless_named_or_in_a_comment(tmp_path, word, page):
    path = saved(tmp_path, f'a = 1\nname = "#1 {word}"\n'.encode(page))
    with pytest.raises(FileError, match=r"line 2: .*legacy code page.*Save the file as UTF-8"):
        read_text(path, comment="#")
    assert read_text(path, encoding=page) == f'a = 1\nname = "#1 {word}"\n'
    text = read_text(saved(tmp_path, f"a = 1 # it's {word}\nb = 2\n".encode(page)), comment="#")
    assert [line.partition("#")[0] for line in text.splitlines()] == ["a = 1 ", "b = 2"]


@pytest.mark.parametrize(("declared", "actual"), [("windows-1251", "cp1251"), ("UTF-16", "utf-8"), ("UTF-8", "utf-16")])
def test_xml_declaration_counts_unless_the_bytes_contradict_it(tmp_path, declared, actual):
    text = f'<?xml version="1.0" encoding="{declared}"?><a>Привет</a>'
    assert read_text(saved(tmp_path, text.encode(actual))) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Müller\n".encode() + "Größe\n".encode("cp1252"), "line 2: the file mixes UTF-8 with another encoding"),
        ("one\ntwo".encode("utf-16")[:-1], "line 2: the text is not valid in its encoding, utf-16"),
        (b"PK\x03\x04\x14\x00", "a spreadsheet.*Export it as plain text"),
        (b"{\\rtf1 a = 1}", "rich text"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (b"one\n\x1b[31mtwo", r"line 2: the control character '\\x1b'"),
        (b'<?xml version="1.0" encoding="nonesuch"?>', "encoding 'nonesuch' is not known"),
    ],
)
def test_what_is_not_text_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read_text(saved(tmp_path, content))


def test_limit_is_exact(tmp_path):
    path = saved(tmp_path, "x" * 100)
    assert len(read_text(path, limit=100)) == 100
    with pytest.raises(FileError, match="larger than the limit of 99 bytes"):
        read_text(path, limit=99)


def test_missing_file_and_folder(tmp_path):
    saved(tmp_path, "", "Edges.CSV")
    with pytest.raises(FileError, match=r"no such file\. Did you mean 'Edges\.CSV'"):
        read_text(tmp_path / "edge.csv")
    with pytest.raises(FileError, match="this is a folder"):
        read_text(tmp_path)
