"""The tabs. Each module holds a tab's controls, and the view that they ask for."""

from dxunc.explorer.tabs import assay, compare, design, maps, measures, my_data

TABS = (measures.ACCURACY, measures.POSTERIOR, maps.ROC, my_data.TAB, assay.TAB, compare.TAB, design.TAB, maps.MAP)
