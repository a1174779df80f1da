"""The tabs. Each module holds a tab's controls, and the view that they ask for."""

from dxunc.explorer.tabs import assay, compare, data, design, maps, measures

TABS = (measures.ACCURACY, measures.POSTERIOR, maps.ROC, data.TAB, assay.TAB, compare.TAB, design.TAB, maps.MAP)
