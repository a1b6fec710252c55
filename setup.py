"""Where the package is. All else about the project is in pyproject.toml.

The source folders lie at the top of the checkout, and install under the one name `shoal`. No folder of that name
exists, so setuptools would serve an editable install through an import hook, which editors and mypy cannot follow.
An editable install therefore gets such a folder, made of links.
"""

import re
import shutil
import sys
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
LINKS = ".editable"
PACKAGES = find_packages(str(ROOT), exclude=["tests*", "benchmarks*", "examples*", "docs*"])
TOP_FILES = ["__init__.py", "_moved.py", "py.typed"]


class BuildWithoutThisFile(build_py):
    def find_package_modules(self, package, package_dir):
        found = super().find_package_modules(package, package_dir)
        return [entry for entry in found if package != "shoal" or Path(entry[2]).name in TOP_FILES]


def make_links():
    """False where links cannot be made, as on Windows without developer mode."""
    folder = ROOT / LINKS / "shoal"
    shutil.rmtree(folder, ignore_errors=True)
    top_folders = [name for name in PACKAGES if "." not in name]
    try:
        folder.mkdir(parents=True)
        for name in [*TOP_FILES, *top_folders]:
            (folder / name).symlink_to(Path("..", "..", name), target_is_directory=name in top_folders)
    except OSError:
        return False
    return True


is_linked = "editable_wheel" in sys.argv and make_links()
setup(
    version=re.search(r'__version__ = "(.+)"', (ROOT / "__init__.py").read_text(encoding="utf-8"))[1],
    package_dir={"": LINKS} if is_linked else {"shoal": "."},
    packages=["shoal", *(f"shoal.{name}" for name in PACKAGES)],
    cmdclass={"build_py": BuildWithoutThisFile},
)
