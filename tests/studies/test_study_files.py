"""Reading study files and settings. The large inputs would take hours in quadratic time."""

import json
import tomllib

import pytest

from alm import InputError, run
from alm.scenarios import Wilkie
from alm.studies import files

MANY = 500_000


@pytest.mark.parametrize(
    "text",
    [
        "\n" * MANY + "a = 1",
        " " * MANY + "a = 1",
        'a = "' + "x\\t" * MANY + '"',
        'a = "' + '\\"' * MANY + '"',
        "a = '''\n" + "a." * MANY + "'''",
        'a = """\n""' + "a." * 20 + '\\"""""\nb = "' + "a." * 20 + '" # ' + "a." * 20,
    ],
    ids=range(6),
)
def test_long_or_dotted_text_is_read_as_it_is(write, text):
    assert files.read(write("s.toml", text)) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" * MANY + "a = 3%", "line 500001.*Rates are decimals"),
        ('"a".' * MANY + "a = 1", "line 1: it is nested"),
        ("\n[" + "'a' . " * MANY + "a]", "line 2: it is nested"),
        ("a = {" + "a." * MANY + "a = 1}", "nested"),
        ('sweep."' + "a." * 400 + 'a" = [1]', "the key 'a.a.*nested"),
        ('cases.x."' + "a." * MANY + 'a" = 1', "the key 'a.a.*1,000 characters"),
        ("a = " + "9" * MANY, "line 1: a key or number is over"),
        ("a = 0x" + "f" * MANY, "line 1: a key or number is over"),
        ('a = "' + '\\"' * MANY, "Unterminated"),
        ("a = " + '"""\\' * MANY, "s.toml"),
        ('["line 99"]\n["line 99"]', "twice .at line 2"),
    ],
    ids=range(11),
)
def test_a_refusal_is_short_and_says_why(write, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        files.read(write("s.toml", text))
    assert len(str(refusal.value)) < 250


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("scenarios.count=" + "9" * 400, "scenarios.count: this number is too large"),
        ("scenarios.count=" + "9" * 30, "scenarios.count: this number is too large"),
        ("scenarios.count='" + "9" * 400 + "'", "scenarios.count: this number is too large"),
        ("fund.guarantee=" + "9" * 400, "fund.guarantee: this number is too large"),
        ("a." * 400 + "a=1", "nested"),
    ],
    ids=range(5),
)
def test_a_huge_setting_is_refused(cli, setting, message):
    result = cli("run", "in-force", "--set", setting)
    assert result.exit_code == 2 and message in result.stderr


def test_a_huge_count_is_refused_from_python():
    with pytest.raises(InputError, match="count: this number is too large"):
        Wilkie(count=10**5000)


def test_an_example_takes_a_nested_file_from_the_working_folder(cli, write):
    write("q.csv", "duration,rate\n1,0.05\n")

    def premiums(value):
        result = cli("run", "pricing", "--set", f"contract.mortality={value}", "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)["tables"]["premiums"]

    assert premiums('{table="q.csv"}') == premiums("0.05") != premiums("0.01")


def test_files_are_found_at_any_depth_and_other_text_is_left(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, bare = str(write("data/new.csv", "x")), str(write("solvency", "x"))
    given = r'a={b=[{c="data\new.csv"}, "gone.csv"], rule="solvency", files={cash="solvency"}}'
    expected = {"b": [{"c": table}, "gone.csv"], "rule": "solvency", "files": {"cash": bare}}
    assert files.parse_setting(given) == ("a", expected)
    assert files.parse_setting("fund.lapse=solvency") == ("fund.lapse", bare)


def test_a_key_of_thousands_of_parts_and_a_sweep_beyond_counting_are_refused():
    goal = {"key": "a." * 3000 + "b", "between": [0, 1], "figure": "premium", "at_most": 1}
    with pytest.raises(InputError, match="more than 24 parts"):
        run("pricing", {"solve": goal})
    sweep = {f"contract.key{i}": list(range(100)) for i in range(2500)}
    with pytest.raises(InputError, match="over the limit"):
        run({"kind": "pricing", "sweep": sweep})
