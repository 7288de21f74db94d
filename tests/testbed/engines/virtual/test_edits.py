from pathlib import Path

from testbed.engines.virtual.edits import EDITS, apply_edit


def test_an_unknown_kernel_source_is_left_whole():
    (known, (line, _)), (changed, _) = EDITS[0].changes.items()
    for name, text in ((known, line), (changed, "rewritten upstream")):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)
    assert not apply_edit(EDITS[0], Path())
    assert Path(known).read_text() == line
