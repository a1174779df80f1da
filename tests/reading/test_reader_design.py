"""Clusters, weights, strata and partial verification, as the reader hands them on."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dxunc as dx
from dxunc.reading.from_arrays import from_arrays

SURVEY = pd.DataFrame(
    {
        "stratum": list("aaaabbbb"),
        "psu": [1, 1, 2, 3, 1, 2, 2, 3],
        "w": [1.0, 2, 3, 4, 5, 6, 7, 0],
        "age": [70, 70, 70, 30, 70, 70, 70, 70],
        "x": [5.0, 1, 6, 2, 7, np.nan, 3, 4],
        "ill": [1, 0, 1, 0, 1, 0, 0, 1],
    }
)
DESIGN = {"cluster": "psu", "weights": "w", "strata": "stratum"}


def test_a_subgroup_keeps_the_clusters_of_the_rows_left_out():
    for source in (SURVEY, io.StringIO(SURVEY.to_csv(index=False))):
        groups = dx.read_groups(source, "x", "ill", 1, where="age>60", **DESIGN)
        ill, well = groups.diseased.design, groups.nondiseased.design
        assert [ill.cluster.tolist(), well.cluster.tolist()] == [[0, 1, 3], [0, 4]]
        assert [ill.weight.tolist(), well.weight.tolist()] == [[1, 3, 5], [2, 7]]
        assert ill.cluster_stratum.tolist() == [0, 0, 0, 1, 1, 1]
        assert ill.columns == DESIGN
        assert "1 with a weight of 0" in groups.notes[0]


def test_arrays_and_names_give_one_design():
    named = from_arrays("x", "ill", 1, frame=SURVEY, **DESIGN)
    bare = from_arrays(SURVEY.x.to_numpy(), SURVEY.ill.to_numpy(), 1, **{k: list(SURVEY[v]) for k, v in DESIGN.items()})
    for field in ("cluster", "weight", "cluster_stratum"):
        assert_array_equal(getattr(named.design, field), getattr(bare.design, field))


def test_a_frequency_table_is_expanded_with_its_design():
    table = pd.DataFrame({"x": [1, 0, 1], "ill": [1, 0, 0], "n": [2, 3, 4], "w": [1.5, 2, 9], "keep": [1, 1, 0]})
    groups = dx.read_groups(table, "x", "ill", 1, count="n", weights="w", where="keep=1")
    assert groups.nondiseased.design.cluster.tolist() == [2, 3, 4]
    assert groups.diseased.design.weight.tolist() == [1.5, 1.5]
    assert len(groups.design.cluster_stratum) == 9


def test_ids_that_differ_as_text_are_different_clusters():
    text = "id,x,ill\n1.1,5,1\n1.10,6,1\n12345678901234567,7,1\n12345678901234568,8,1\n1.1,1,0\n"
    groups = dx.read_groups(io.StringIO(text), "x", "ill", 1, cluster="id")
    assert [*groups.diseased.design.cluster, *groups.nondiseased.design.cluster] == [0, 1, 2, 3, 0]


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("w", [1, -2, 1, 1, 1, 1, 1, 1], "none negative.*'-2' in row 1"),
        ("w", [1, np.nan, 1, 1, 1, 1, 1, 1], "missing in row 1"),
        ("psu", [1, None, 2, 3, 1, 2, 2, 3], r"'psu' \(cluster\) is empty in row 1"),
        ("stratum", list("aaacbbbb"), "a stratum with one cluster.*'c'"),
    ],
)
def test_a_bad_design_is_refused(column, cells, message):
    with pytest.raises(ValueError, match=message):
        dx.read_groups(SURVEY.assign(**{column: cells}), "x", "ill", 1, **DESIGN)


def test_a_single_cluster_is_refused():
    with pytest.raises(ValueError, match="a single cluster"):
        dx.read_groups(SURVEY.assign(psu=1), "x", "ill", 1, cluster="psu")


def test_rows_without_a_label_count_when_verification_was_partial():
    frame = pd.DataFrame({"x": [1.0, 2, 4, 4, 9, 3], "ill": [0, None, None, 1, 1, 0], "sent": list("nnyyyn")})
    for decider in ("sent", ["sent"], 4, [4.0], "4"):
        for groups in (
            dx.read_groups(frame, "x", "ill", 1, verified_by=decider),
            from_arrays("x", "ill", 1, frame=frame, verified_by=decider),
        ):
            assert groups.unverified.values.tolist() == [2, 4]
            assert [strata.tolist() for strata in groups.verification_strata()] == [[1, 1], [0, 0], [0, 1]]
    assert dx.read_groups(frame, "x", "ill", 1, verified_by=4).verification_strata("lower")[2].tolist() == [0, 0]
    with pytest.raises(ValueError, match=r"Nobody was verified among those with results from 1.5 to 2.5"):
        dx.read_groups(frame, "x", "ill", 1, verified_by="1.5,2.5").verification_strata()


def test_a_command_that_cannot_use_a_design_refuses_it(cli):
    code, _, err = cli("lab precision --data a.csv --value x --factors day --cluster id")
    assert code == 2
    assert "--cluster says how the patients" in err
