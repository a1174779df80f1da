"""One record for each question. The command, the explorer and the report are all made from these.

Reading a record imports neither JAX nor the question's function. `catalogue.flags`, which needs a study, does.
"""

from typing import Any

from dxunc.catalogue import of_accuracy, of_design, of_lab, of_subgroups, of_two_tests
from dxunc.catalogue.record import Given, Option, OptionKind, QuestionRecord, Record

__all__ = ["QUESTIONS", "Given", "Option", "OptionKind", "QuestionRecord", "with_record"]

QUESTIONS: dict[str, QuestionRecord] = {
    question.words: question
    for module in (of_accuracy, of_two_tests, of_subgroups, of_design, of_lab)
    for question in module.QUESTIONS
}
"""Each question, by the words of its command."""

_RECORDS: dict[str, Record] = {record.words: record for record in (*QUESTIONS.values(), *of_lab.RECORDS)}


def with_record(result: Any) -> tuple[Any, Record]:
    """What is shown of a result, and the record that says how. A user's own question gets a plain one."""
    record = _RECORDS.get(result.question, Record(result.question))
    if record.at_one_point and not result.axes:
        return with_record(getattr(result, record.at_one_point))
    return result, record
