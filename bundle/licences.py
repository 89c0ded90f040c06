"""Gathering the licence of everything in the folder."""

import json
import re
import shutil
import sys
from dataclasses import dataclass
from importlib.metadata import Distribution, distributions
from pathlib import Path

_LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)
_NOT_SHIPPED = {"pip", "tk", "ca-certificates", "tzdata", "python_abi", "vc", "vcomp14"}  # of Python's packages
_PUBLIC_DOMAIN = {"libsqlite"}
_GPL = ("/usr/share/common-licenses/GPL-3", "/usr/share/licenses/spdx/GPL-3.0-only.txt")

_OVERVIEW = """\
opcua-softsensor is under the MIT licence. This folder also holds the software listed below, each under its own terms,
which are in the folder of its name.

asyncua, CasADi and npTDMS are under the GNU Lesser General Public License 3, which builds on GPL-3.txt. Their code is
unchanged, though parts that this program does not use are left out. Each is a separate folder in
python\\Lib\\site-packages, which you may replace with another version. asyncua and npTDMS are there as source. CasADi's
source is published by its authors under the version below. Whoever passes this folder on must offer that source too.

ucrtbase.dll, api-ms-win-*.dll, vcruntime*.dll and msvcp*.dll are Microsoft's runtime, unchanged. They are here only to
run this program, and Microsoft's terms in ucrt and vc14_runtime apply to using them and to passing them on.

"""


@dataclass(frozen=True)
class Notice:
    name: str
    version: str
    licence: str


def of_python(home: Path, out: Path) -> list[Notice]:
    """Python and the C libraries that come with it. Their licences are in micromamba's store."""
    notices = []
    for record in (json.loads(path.read_bytes()) for path in sorted((home / "conda-meta").glob("*.json"))):
        name = record["name"]
        if name not in _NOT_SHIPPED:
            texts = Path(record["extracted_package_dir"]) / "info" / "licenses"
            if name not in _PUBLIC_DOMAIN:
                _copy(name, texts, sorted(texts.rglob("*")), out)
            notices.append(Notice(name, record["version"], record["license"]))
    if (gpl := next(filter(Path.exists, map(Path, _GPL)), None)) is None:
        sys.exit(f"Error: the LGPL must come with the text of the GPL. Save that as {_GPL[0]}.")
    shutil.copy(gpl, out / "GPL-3.txt")
    return notices


def of_packages(packages: Path, out: Path) -> list[Notice]:
    notices = []
    for package in distributions(path=[str(packages)]):
        texts = [packages / file for file in package.files or () if _is_licence(Path(file))]
        _copy(package.name, packages, texts, out)
        notices.append(Notice(package.name, package.version, _licence_of(package)))
    return notices


def overview(notices: list[Notice]) -> str:
    ordered = sorted(notices, key=lambda notice: notice.name.lower())
    return _OVERVIEW + "".join(f"{one.name:<24}{one.version:<16}{one.licence}\n" for one in ordered)


def _is_licence(file: Path) -> bool:
    return bool(_LICENCE_FILE.search(str(file))) and file.suffix not in (".py", ".pyi", ".pyc")


def _copy(name: str, root: Path, texts: list[Path], out: Path) -> None:
    """Into one flat folder, since Windows' Explorer cannot unzip long paths."""
    files = [text for text in texts if text.is_file()]
    if not files:
        sys.exit(f"Error: {name} came without its licence, so it cannot be passed on.")
    (out / name).mkdir(parents=True, exist_ok=True)
    for text in files:
        parts = [part for part in text.relative_to(root).parts[:-1] if not re.search("dist-info|^licenses$", part)]
        shutil.copy(text, out / name / "-".join([*parts, text.name])[-90:])


def _licence_of(package: Distribution) -> str:
    metadata = package.metadata
    classified = [line.split(" :: ")[-1] for line in metadata.get_all("Classifier", ()) if line.startswith("License")]
    stated = [*metadata.get_all("License-Expression", ()), *classified, *metadata.get_all("License", ())]
    return stated[0].partition("\n")[0] if stated else "see its folder"
