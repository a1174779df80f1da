"""The study file: versioned TOML."""

import tomllib
from collections.abc import Iterable

from dxunc.analyses.study_format import from_record, to_record
from dxunc.files import source
from dxunc.files.output import PathLike, write_text
from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.study import Study


def _text(path: source.Source) -> tuple[str, str]:
    name, data = source.load(path)
    return name, source.decode(name, data)[0].replace("\r\n", "\n").replace("\r", "\n")


def _parse(name: str, text: str, families: Iterable[type[Distribution]] = ()) -> Study:
    try:
        return from_record(tomllib.loads(text), families)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{name} is not a TOML study file: {error}. Text needs straight quotes and numbers a decimal point; "
            "raw data go with --data."
        ) from None
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def load_study(path: source.Source, families: Iterable[type[Distribution]] = ()) -> Study:
    """Open a study file. `families` are the user's own that it names."""
    return _parse(*_text(path), families)


def dumps(study: Study) -> str:
    """The text of a study file. It holds every digit of the study, and none of its raw data."""
    import tomlkit

    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is a {type(study).__name__}. The order is (study, path).")
    return tomlkit.dumps(to_record(study))


def save_study(study: Study, path: PathLike) -> None:
    """Write a study file, whole or not at all."""
    write_text(path, dumps(study))


def set_assay(path: PathLike, assay: Assay) -> None:
    """Replace the assay's numbers in an existing study file, keeping its `acts_on`, comments and all else."""
    import tomlkit

    name, text = _text(path)
    record = to_record(_parse(name, text).replace(assay=assay))["assay"]
    document = tomlkit.parse(text)
    section = document.setdefault("assay", tomlkit.table())
    if "n" not in record:
        section.pop("n", None)
    section.update(record | {"acts_on": section.get("acts_on", assay.acts_on)})
    write_text(path, tomlkit.dumps(document))
