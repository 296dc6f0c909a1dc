"""The tutorials' pictures. `python -m docs.pictures` follows each tutorial, and keeps its plot."""

import shutil
import sys
import tempfile
from pathlib import Path

from tests.manual.follow import follow
from tests.manual.pages import TUTORIALS

if __name__ == "__main__":
    for page in TUTORIALS:
        with tempfile.TemporaryDirectory() as folder:
            follow(page, Path(sys.executable).parent, Path(folder))
            shutil.copy(Path(folder, f"{page.stem}.png"), Path(__file__).with_name("images"))
