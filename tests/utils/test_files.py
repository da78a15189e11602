import errno

import pytest

from ope import InputError
from ope.utils.files import replacing, write_text


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), InputError)],
)
def test_an_interrupt_or_a_full_disk_leaves_earlier_output_whole(tmp_path, failure, raised):
    write_text(tmp_path / "report.html", "earlier")

    def write_half():
        with replacing(tmp_path / "report.html") as temporary:
            temporary.write_text("lat")
            raise failure

    with pytest.raises(raised):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "report.html").touch(0o600)
    write_text(tmp_path / "report.html", "new")
    assert (tmp_path / "report.html").stat().st_mode & 0o777 == 0o600
