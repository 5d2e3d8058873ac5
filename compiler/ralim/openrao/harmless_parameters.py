"""The keys of OpenRAO's parameter files that change neither what is legal nor what it is worth.

A key that names an object stands for all that is in it.
"""

_HOW_THE_TREE_IS_SEARCHED = """
    absolute-minimum-impact-threshold relative-minimum-impact-threshold
    absolute-network-action-minimum-impact-threshold
    relative-network-action-minimum-impact-threshold
    max-search-tree-depth max-preventive-search-tree-depth max-auto-search-tree-depth
    max-curative-search-tree-depth maximum-search-depth
    predefined-combinations network-action-combinations
    skip-actions-far-from-most-limiting-element skip-network-actions-far-from-most-limiting-element
    max-number-of-boundaries-for-skipping-actions
    max-number-of-boundaries-for-skipping-network-actions
    second-preventive-rao second-preventive-optimization-condition global-opt-in-second-preventive
    second-preventive-hint-from-first-preventive fast-rao-parameters marmot-parameters
"""
# ralim goes on to the best plan, and keeps automatons that do harm.
_WHEN_THE_SEARCH_STOPS = """
    preventive-stop-criterion preventive-rao-stop-criterion curative-stop-criterion
    curative-rao-stop-criterion curative-min-obj-improvement curative-rao-min-obj-improvement
    enforce-curative-security optimize-curative-if-preventive-unsecure forbid-cost-increase
"""
_HOW_THE_LINEAR_PROBLEM_IS_SOLVED = """
    linear-optimization-solver optimization-solver relative-mip-gap solver-specific-parameters
    max-mip-iterations max-number-of-iterations pst-model pst-optimization-approximation
    ra-range-shrinking constraint-adjustment-coefficient mnec-constraint-adjustment-coefficient
    pst-sensitivity-threshold hvdc-sensitivity-threshold injection-ra-sensitivity-threshold
    ptdf-sum-lower-bound
    flow-flow-sensitivity-value-threshold flow-voltage-sensitivity-value-threshold
    angle-flow-sensitivity-value-threshold voltage-voltage-sensitivity-value-threshold
"""
_HOW_THE_MACHINE_IS_USED = """
    multi-threading perimeters-in-parallel preventive-leaves-in-parallel curative-leaves-in-parallel
    remove-added-variants open-sensitivity-parameters version
    operator-strategies-calculation-mode
"""
# Whatever the file says, islands need `--allow-islands`. An action that lacks it is named.
_ISLANDS = "allow-electrical-island-creation"
# A load flow that fails is an error here, and has no price.
_THE_PRICE_OF_A_FAILURE = """
    sensitivity-failure-overcost sensitivity-failure-over-cost sensitivity-fallback-over-cost
"""
# Where the feature is on, they are read, or have a warning of their own.
_DETAILS_OF_A_FEATURE = """
    loop-flow-acceptable-augmentation loop-flow-approximation
    loop-flow-constraint-adjustment-coefficient loop-flow-countries loop-flow-violation-cost
    relative-margin-ptdf-boundaries
    mnec-acceptable-margin-diminution mnec-violation-cost shifted-violation-threshold
"""

HARMLESS = frozenset(
    key
    for keys in (
        _HOW_THE_TREE_IS_SEARCHED,
        _WHEN_THE_SEARCH_STOPS,
        _HOW_THE_LINEAR_PROBLEM_IS_SOLVED,
        _HOW_THE_MACHINE_IS_USED,
        _ISLANDS,
        _THE_PRICE_OF_A_FAILURE,
        _DETAILS_OF_A_FEATURE,
    )
    for key in keys.split()
)
