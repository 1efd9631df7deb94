import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from mpc.config.files.text import read_text, write_file
from mpc.config.load import load_site
from tests.config.files import refusal, saved
from tests.support import CASES

LIMIT = 2**20


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_site_saved_on_windows_equals_the_clean_one(tmp_path, encoding, newline):
    clean = CASES / "sondersoe.toml"
    site = load_site(
        saved(tmp_path, clean.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    )
    assert site.name == "Søndersø-like field"
    assert replace(site, path=clean, notes=()) == load_site(clean)
    assert bool(site.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Ø1;Förderhöhe;Débit (m³/h);€", "cp1252"),
        ("Скважина номер один; расход воды; напор насоса", "cp1251"),
        ("Studnia głębinowa, wydajność pompy, wysokość podnoszenia, ciśnienie źródła", "cp1250"),
    ],
)
def test_code_page_is_recognised_and_noted(tmp_path, text, encoding):
    notes = []
    assert read_text(saved(tmp_path, text.encode(encoding)), max_bytes=LIMIT, notes=notes) == text
    assert encoding in notes[0]


def test_one_stray_byte_leaves_the_other_letters_alone(tmp_path):
    path = saved(tmp_path, "Område Sø ".encode() + "Ø1".encode("cp1252"))
    assert read_text(path, max_bytes=LIMIT) == "Område Sø Ø1"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04abc", "workbook"),
        (b"\x89PNG\x00\x00\x01ab", "not a text file"),
        (b"\xff\xfea\x00b", "damaged"),
        (b"a" * (LIMIT + 1), "limit of 1 MB"),
    ],
    ids=range(4),
)
def test_what_is_not_text_is_refused_with_its_cause(tmp_path, content, cause):
    assert cause in refusal(read_text, saved(tmp_path, content), max_bytes=LIMIT)


def test_folder_is_not_written_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "it is a folder" in refusal(write_file, Path(), "text")


def test_folder_and_absent_file_are_refused(tmp_path):
    assert "a folder" in refusal(read_text, tmp_path, max_bytes=LIMIT)
    assert "cannot be read" in refusal(read_text, tmp_path / "absent", max_bytes=LIMIT)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("name = “Field”", "straight quotes"),
        ('file = "C:\\data\\prices.csv"', "Windows path"),
        ("head_m = 41,5", "decimal point"),
        ("step = 15min", "duration in quotes"),
        ("[wells.Ø1]", "name in quotes"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=range(6),
)
def test_common_slips_in_a_site_file_get_their_own_remedy(tmp_path, line, remedy):
    assert remedy in refusal(load_site, saved(tmp_path, f"format = 1\n{line}\n"))


def test_plain_site_loads_without_the_heavy_readers():
    script = "import sys; from mpc.config.load import load_site; load_site(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script, CASES / "tariff.toml"], capture_output=True, text=True
    )
    loaded = set(run.stdout.split())
    assert "mpc.config.load" in loaded
    assert not loaded & {"charset_normalizer", "tomlkit", "scipy", "mpc.config.files.tables.table"}
