import tracemalloc

import pytest

from ebitscan.errors import StoreError
from ebitscan.store import locks
from ebitscan.store.checksums import ENTRY_BYTES, Entry, checksum_path
from ebitscan.store.encoding import encode
from tests.store.made_runs import made_run, write


@pytest.fixture
def documents(store):
    return write(store, made_run([2, 1]))


@pytest.fixture
def run(store, documents):
    return store.run()


def offset_of(documents, index):
    return sum(len(encode(*pair)) for pair in documents[:index])


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :]


def test_a_flipped_byte_anywhere_is_reported_with_its_place(run, documents):
    whole = run.path.read_bytes()
    for index in range(len(documents)):
        begin, end = offset_of(documents, index), offset_of(documents, index + 1)
        for place in [*range(begin, end, 97), end - 1]:
            run.path.write_bytes(flipped(whole, place))
            read = []
            with pytest.raises(StoreError, match=f"record {index + 1},.* {begin}:"):
                read.extend(run.documents())
            assert read == documents[:index]


def test_damaged_checksums_are_reported(run):
    path = checksum_path(run.path)
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(flipped(whole, place))
        with pytest.raises(StoreError, match=r"\.crc is damaged"):
            list(run.documents())


def test_listing_reads_only_the_ends(store, run, documents):
    run.path.write_bytes(flipped(run.path.read_bytes(), offset_of(documents, 4) + 9))
    assert [run.stop for run in store.runs()] == [documents[-1][1]]


def test_a_damaged_stop_is_not_believed(run, caplog):
    whole = run.path.read_bytes()
    run.path.write_bytes(flipped(whole, len(whole) - 1))
    assert run.stop is None
    assert "damaged" in caplog.text


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize("kept", [1, 30])
@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_torn_end_is_dropped(run, documents, caplog, checked, kept, zeros):
    torn = run.path.read_bytes()[: offset_of(documents, -1) + kept]
    run.path.write_bytes(torn + bytes(zeros))
    if not checked:
        checksum_path(run.path).unlink()
    assert list(run.documents()) == documents[:-1]
    assert "torn last record" in caplog.text
    assert run.stop is None


def test_a_short_copy_says_how_much_is_missing(run, documents, caplog):
    run.path.write_bytes(run.path.read_bytes()[: offset_of(documents, -3)])
    assert list(run.documents()) == documents[:-3]
    assert "last 3 records" in caplog.text


@pytest.mark.parametrize("zeros", [0, 100])
@pytest.mark.parametrize("kept", [0, 3 * ENTRY_BYTES, 3 * ENTRY_BYTES + 7])
def test_records_without_checksums_are_read_with_a_warning(
    store, run, documents, caplog, kept, zeros
):
    path = checksum_path(run.path)
    path.write_bytes(path.read_bytes()[:kept] + bytes(zeros))
    assert store.run().stop == documents[-1][1]
    assert list(run.documents()) == documents
    assert caplog.text.count(f"unchecked from record {kept // ENTRY_BYTES + 1}") == 1


def test_broken_structure_is_reported_even_unchecked(run, documents):
    checksum_path(run.path).unlink()
    run.path.write_bytes(flipped(run.path.read_bytes(), offset_of(documents, 3)))
    with pytest.raises(StoreError, match="record 4"):
        list(run.documents())


def test_a_record_being_written_is_neither_torn_nor_damaged(run, documents, caplog):
    record = encode(*documents[3])
    with run.path.open("ab", buffering=0) as journal:
        locks.mark_as_being_written(journal)
        with checksum_path(run.path).open("ab") as checksums:
            checksums.write(Entry.of(record, journal.tell()).to_bytes())
        journal.write(record[:20])
        assert list(run.documents()) == documents
    assert not caplog.text


def test_documents_are_streamed(store):
    write(store, made_run([1] * 100, body=100_000))
    tracemalloc.start()
    try:
        count = sum(1 for _ in store.run().documents())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 204
    assert peak < store.run().path.stat().st_size / 10
