from pathlib import Path

from testbed.virtual.seeding import EDITS, seed_the_source


def test_an_unknown_kernel_source_is_left_whole():
    (known, (line, _)), (changed, _) = EDITS.items()
    for name, text in ((known, line), (changed, "rewritten upstream")):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)
    assert not seed_the_source(Path())
    assert Path(known).read_text() == line
