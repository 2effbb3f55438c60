import errno
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from firmflex.errors import FirmFlexError, InputError
from firmflex.files import results_folder
from firmflex.files.results_folder import RESULT_FILES, check_destination, publish
from firmflex.results import Results
from tests.outcomes import files_in, pool_outcome, run_outcome

EARLIER = {"bids.csv": ["earlier"], "dispatch.csv": ["earlier"]}
LATER = {"bids.csv": ["later"], "trades.csv": ["later"]}
MOVES = len(EARLIER) + len(LATER) + 2


def full_disk():
    yield "half"
    raise OSError(errno.ENOSPC, "No space left on device")


def interrupt_move(monkeypatch, number):
    rename, moves = Path.rename, iter(range(1000))

    def move(source, target):
        if next(moves) == number:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", move)


def test_a_run_writes_exactly_the_names_that_are_checked_beforehand(tmp_path):
    Results(run_outcome()).write(tmp_path)
    assert set(files_in(tmp_path)) == set(RESULT_FILES)


def test_a_pool_after_a_run_leaves_no_stale_file_and_keeps_the_users(tmp_path):
    own = {"devices.csv": b"id,type\n", "notes.txt": b"mine"}
    (tmp_path / "out").mkdir()
    for name, content in own.items():
        (tmp_path / "out" / name).write_bytes(content)
    Results(run_outcome()).write(tmp_path / "out")
    Results(pool_outcome()).write(tmp_path / "out")
    Results(pool_outcome()).write(tmp_path / "fresh")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "fresh") | own


@pytest.mark.parametrize("name", ["bids.csv", "summary.json", "report.html"])
@pytest.mark.parametrize("content", [b"id,power_mw,price\n", b'{"files": ["notes.txt"]}', b"[]", b"\xff"])
def test_a_users_file_with_a_results_name_is_refused_and_kept(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        publish(tmp_path, LATER, {})
    assert files_in(tmp_path) == {name: content}


def test_a_summary_cannot_have_files_outside_its_folder_removed(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "keep.txt").write_text("mine")
    (tmp_path / "out/summary.json").write_text(
        json.dumps({"generator": "firmflex", "files": ["../keep.txt"]})
    )
    publish(tmp_path / "out", LATER, {})
    assert (tmp_path / "keep.txt").read_text() == "mine"


def test_the_current_directory_and_a_link_stay_what_they_are(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    monkeypatch.chdir(tmp_path / "real")
    publish(Path(), EARLIER, {})
    publish(tmp_path / "link", LATER, {})
    assert (tmp_path / "link").is_symlink()
    assert set(files_in(Path())) == {*LATER, "summary.json"}


def test_a_full_disk_keeps_the_earlier_results(tmp_path):
    publish(tmp_path, EARLIER, {})
    before = files_in(tmp_path)
    with pytest.raises(FirmFlexError, match="No space left"):
        publish(tmp_path, {"bids.csv": ["later"], "trades.csv": full_disk()}, {})
    assert files_in(tmp_path) == before


def test_a_failed_first_write_leaves_no_folder(tmp_path):
    with pytest.raises(FirmFlexError):
        publish(tmp_path / "a/b", {"bids.csv": full_disk()}, {})
    assert files_in(tmp_path) == {}


@pytest.mark.parametrize("move", range(MOVES))
def test_an_interrupt_at_any_move_keeps_the_earlier_results(tmp_path, monkeypatch, move):
    publish(tmp_path, EARLIER, {})
    before = files_in(tmp_path)
    interrupt_move(monkeypatch, move)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, LATER, {})
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("move", range(1, MOVES))
def test_a_killed_swap_shows_no_summary_and_the_next_command_undoes_it(tmp_path, monkeypatch, move):
    publish(tmp_path, EARLIER, {})
    before = files_in(tmp_path)
    with monkeypatch.context() as killed:
        interrupt_move(killed, move)
        killed.setattr(results_folder, "_clear_up", lambda folder: None)
        with pytest.raises(KeyboardInterrupt):
            publish(tmp_path, LATER, {})
    assert "summary.json" not in files_in(tmp_path)
    check_destination(tmp_path)
    assert files_in(tmp_path) == before


def test_writers_at_the_same_time_leave_one_whole_result(tmp_path):
    def write(number):
        publish(tmp_path, {"bids.csv": [str(number)], "trades.csv": [str(number)]}, {"number": number})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(8)))
    files = files_in(tmp_path)
    number = str(json.loads(files.pop("summary.json"))["number"]).encode()
    assert files == {"bids.csv": number, "trades.csv": number}


@pytest.mark.parametrize("name", ["file", "file/below", "dangling", "x" * 300, "new/" + "x" * 300])
def test_an_unusable_destination_is_bad_input(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    with pytest.raises(InputError, match="Choose another --out"):
        check_destination(tmp_path / name)


def test_checking_a_destination_creates_nothing(tmp_path):
    check_destination(tmp_path / "a/b")
    assert files_in(tmp_path) == {}
