# Replays the worst attacks on a made-up grid in an AC power flow. See docs/ac.md.
# Run in this folder: chargeseg run --configfile valley.yaml
paper_studies: false
studies:
  valley:
    title: A made-up valley, checked in AC
    grid:
      source: valley.m
    charging:
      source: stations.csv
      hackable_operators: all
      coincidence: 0.3
    scenarios:
      evening: {}
    attack: {budgets: [1], activation: 1, v2g: 0, net_limit_mw: 20, overload_factor: 1.05}
    defence:
      max_overloads: 0
      reserves: {all-1: [unsegmented]}
    ac_check: true
