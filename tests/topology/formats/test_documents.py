import pytest

from topology.errors import InputError
from topology.formats import limits, load, loads
from topology.formats.documents import parse, parse_json
from topology.formats.scenario import from_document

ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 12)
)


def test_yaml_types_only_what_it_would_write_back_the_same():
    text = b"{a: 22:00, b: no, c: 010, d: 1.5, e: -3, f: true, g: '7', h: ~, i: !!str 1}"
    assert list(parse(text, "f").values()) == ["22:00", "no", "010", 1.5, -3, True, "7", None, "1"]


def test_anchors_and_merge_keys_save_typing():
    text = b"- &fast {speed: 10, power: 2}\n- {<<: *fast, power: 3}\n"
    assert parse(text, "f")[1] == {"speed": 10, "power": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is given twice"),
        ('{"a": 1, "a": 2}', "the key 'a' is given twice"),
        ('{"a": 1\n "b": 2}', "line 2, column 2: not valid JSON"),
        ("a:\n\t- b", "line 2: .*indent with spaces"),
        ("a: 1\n---\nb: 2", "a second YAML document"),
        ("a: !!python/object/apply:os.getpid []", "tag .* is not supported"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: 1\nb: \x07", "line 2: not valid YAML"),
        (ALIAS_BOMB, "aliases expand past the limit"),
        ("a: " + "[" * 100_000, "nested deeper than the limit"),
        ("[" * 100_000, "nested deeper than the limit"),
        ("[" * 40 + "]" * 40, "nested deeper than the limit"),
        ("[" + "9" * 10_000 + "]", "too many digits"),
        ("<graphml>" + "<a>" * 100_000, "nested deeper than the limit"),
        ("graph [ " + "a [ " * 100_000, "nested deeper than the limit"),
        ("NODES (\n" + "(" * 100_000, "line 2"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities are not allowed"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "x.txt">]><graphml>&a;</graphml>', "entities are not"),
        ("PK\x03\x04", "save it as CSV"),
        ("a: 1\0\0b", "not text"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_broken_or_oversized_document_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        loads(text.encode(), "f")


def test_json_only_means_json_only():
    with pytest.raises(InputError, match="body: line 1, column 2: not valid JSON"):
        parse_json(b"{a: 1}", "body")


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(100 * limits.MAX_BYTES)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        load(tmp_path / "huge")


def test_too_many_switches_are_refused():
    with pytest.raises(InputError, match="20,001 switches are more than the limit"):
        from_document({"switches": [{}] * (limits.MAX_SWITCHES + 1)})


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "absent")
    with pytest.raises(InputError, match="Is a directory"):
        load(tmp_path)
