"""The tabs. Each module holds a tab's controls, and the view that they ask for."""

from dxunc.explorer.tabs import assay, compare, design, maps, measures, my_data, subgroups, zones

TABS = (
    measures.ACCURACY,
    zones.TAB,
    measures.POSTERIOR,
    maps.ROC,
    my_data.TAB,
    subgroups.TAB,
    compare.TAB,
    assay.TAB,
    design.TAB,
    maps.MAP,
)
