"""The rule by which a threshold is the best. The Design tab shows it, and the side panel can choose by it."""

from typing import Any

from dxunc import design
from dxunc.explorer.controls import Choice, Number, Text
from dxunc.explorer.form import Form
from dxunc.model.measures import BUILT_IN
from dxunc.model.study import Study

_MEASURES = {name: f"{measure.label} ({name})" for name, measure in BUILT_IN["accuracy"].items()}
BEST = Choice("design_best", "Best by", "J", choices=_MEASURES | {"cost": "Expected cost"})
CONSTRAINT = Text("design_constraint", "Constraint (optional)", placeholder="such as Se>=0.95", option="constraint")
COST = Number("design_cost", "Cost of a false negative", 5, above=0, unit="false positives", option="cost_fn")


def flags(form: Form) -> dict[str, Any]:
    by = {"cost_fn": form.need(COST), "cost_fp": 1} if form[BEST] == "cost" else {"measure": form[BEST]}
    return {**by, "constraint": form[CONSTRAINT].replace(",", ".") or None}


def search(form: Form, study: Study, options: dict[str, Any]) -> design.BestThreshold:
    """The best threshold. It is searched for again only when the study, the rule or the options change."""
    rule, study = flags(form), study.replace(threshold=None)
    measure = rule.get("measure") or design.expected_cost(rule["cost_fn"], rule["cost_fp"])
    key = study, repr((rule, options))
    return form.remember(
        "best", key, lambda: design.best_threshold(study, measure, constraint=rule["constraint"], **options)
    )
