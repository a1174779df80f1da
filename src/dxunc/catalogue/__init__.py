"""One record for each question. The command, the explorer and the report are all made from these.

Reading a record imports neither JAX nor the question's function. `catalogue.flags`, which needs a study, does.
"""

from dxunc.catalogue import of_accuracy, of_design, of_lab, of_subgroups, of_two_tests
from dxunc.catalogue.record import Given, Kind, Option, Question

__all__ = ["QUESTIONS", "Given", "Kind", "Option", "Question"]

QUESTIONS: dict[str, Question] = {
    question.words: question
    for module in (of_accuracy, of_two_tests, of_subgroups, of_design, of_lab)
    for question in module.QUESTIONS
}
"""Each question, by the words of its command."""
