"""The study file: versioned TOML."""

import re
import tomllib
from collections.abc import Iterable

from dxunc import checks
from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.study import Study
from dxunc.model.study_record import from_record, to_record
from dxunc.reading import source
from dxunc.storage.output import PathLike, write_text
from dxunc.text.wording import phrase

_AS_COUNTS = "as distinct values with counts"
_AS_ROWS = "each with its weight and the number of its cluster, and no patient's id"
HOLDS_RESULTS = (
    f"The study file holds the results themselves, {_AS_COUNTS}, and nothing else of a patient. "
    "Share it only as you would share those."
)
HOLDS_DESIGN = f"The study file holds the results themselves, {_AS_ROWS}. Share it only as you would share those."


def _text(path: source.Source) -> tuple[str, str, str | None]:
    """The file's name, its text, and the legacy code page if one had to be assumed."""
    name, data = source.load(path)
    text, page = source.decode(name, data)
    return name, text.replace("\r\n", "\n").replace("\r", "\n"), page


def _parse(name: str, text: str, families: Iterable[type[Distribution]] = ()) -> Study:
    try:
        return from_record(tomllib.loads(text), families)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{name} is not a TOML study file: {error}. Text needs straight quotes and numbers a decimal point; "
            f"raw data go {phrase(python='to dx.read_groups', command='with --data', page='to the upload for data')}."
        ) from None
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def load_study(path: source.Source, families: Iterable[type[Distribution]] = ()) -> Study:
    """Open a study file. `families` are the user's own that it names."""
    name, text, page = _text(path)
    study = _parse(name, text, families)
    words = [word for word in (study.measurand, study.unit) if word and not word.isascii()]
    # A lone accent or a µ is what a Western code page holds; the letters of another script come out in runs.
    if page is not None and words and (page != "cp1252" or re.search(r"[^\x00-\x7f]{2}|\w[¡-¿]\w", " ".join(words))):
        checks.warn(
            f"{name} is not UTF-8 and was read as {page}, which gives {' and '.join(map(repr, words))}. If that is "
            "misspelled, save the file as UTF-8."
        )
    return study


def _array(key: str, numbers: list[float]) -> str:
    rows = (", ".join(map(repr, numbers[start : start + 10])) for start in range(0, len(numbers), 10))
    return f"{key} = [" + ",\n    ".join(rows) + "]\n"


def _results_held(study: Study) -> str | None:
    """In what form a study's file holds what was measured in patients, if it does."""
    if not study.kind.measured:
        return None
    return _AS_COUNTS if study.design is None else _AS_ROWS


def dumps(study: Study) -> str:
    """The text of a study file, with every digit of the study.

    That of an empirical study holds its results, and any design. Any other holds no raw data.
    """
    import tomlkit

    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is a {type(study).__name__}. The order is (study, path).")
    record = to_record(study)
    sections = []
    for name in (name for name in (*study.kind.counted, "design") if name in record):
        # The long arrays go last, and are written here: tomlkit would take minutes over a million numbers.
        section = record.pop(name)
        arrays = {key: section.pop(key) for key in list(section) if isinstance(section[key], list)}
        if "columns" in section:
            columns = section["columns"]
            section["columns"] = tomlkit.inline_table()
            section["columns"].update(columns)
        sections.append(tomlkit.dumps({name: section}) + "".join(_array(*pair) for pair in arrays.items()))
    text = "\n".join([tomlkit.dumps(record), *sections])
    return (
        text if (held := _results_held(study)) is None else f"# This file holds the results themselves, {held}.\n{text}"
    )


def save_study(study: Study, path: PathLike) -> None:
    """Write a study file, whole or not at all. An empirical study's holds its results, and a warning says so."""
    write_text(path, dumps(study))
    if _results_held(study) is not None:
        checks.warn(HOLDS_RESULTS if study.design is None else HOLDS_DESIGN)


def set_assay(path: PathLike, assay: Assay) -> None:
    """Replace the assay in an existing study file, keeping its comments and all else. Its version rises if it must."""
    import tomlkit

    name, text, page = _text(path)
    record = to_record(_parse(name, text).replace(assay=assay), results=False)
    document = tomlkit.parse(text)
    section = document.setdefault("assay", tomlkit.table())
    for key in section.keys() - record["assay"].keys():
        del section[key]
    section.update(record["assay"])
    if record["version"] > document.unwrap()["version"]:
        document["version"] = record["version"]
    if page is not None and "\ufffd" in text:
        raise ValueError(f"{name} is neither UTF-8 nor {page}, and writing it would spoil its text. Save it as UTF-8.")
    write_text(path, tomlkit.dumps(document), page or "utf-8")  # if the page was a wrong guess, no letter is lost
