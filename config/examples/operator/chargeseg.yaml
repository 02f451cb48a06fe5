# A made-up state in UCTE-DEF. See docs/tutorial-operator.md.
report: {attack_details: false}
studies:
  control_area:
    title: A made-up control area
    grid: {source: state.uct}
    charging: {source: chargers.csv, hackable_operators: all, coincidence: 0.2}
    attack: {budgets: [1], v2g: 0, net_limit_mw: 100, overload_factor: 1.05}
    defence:
      max_overloads: 0
      reserves: {all-1: [deployable]}   # the plans that get a table of line limits
      envelope: {growth: 1.5, coincidence: [0, 0.5], net_limit_mw: none}
