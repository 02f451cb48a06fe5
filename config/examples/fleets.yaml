# Made-up solar parks and batteries beside RTS-24's chargers, with one budget and one net limit for all.
#   chargeseg run --configfile config/examples/fleets.yaml
paper_studies: false
studies:
  fleets:
    title: Chargers, solar parks and batteries
    note: All devices and operators are made up.
    grid: {source: ieee-rts-24}
    charging:
      source: config/rts24-stations.csv
      hackable_operators: all
      coincidence: 0.2
      aliases: config/examples/fleets/backends.csv   # these operators fall together
    fleets:
      solar:                                         # at 60% of its capacity, and can be switched off
        source: config/examples/fleets/solar.csv
        hackable_operators: all
        use: -0.6
        highest: 0
      batteries:                                     # idle, and can be driven either way
        source: config/examples/fleets/batteries.csv
        hackable_operators: all
        use: 0
        lowest: -1
        highest: 1
    scenarios:
      noon: {load_scale: 0.98, rating_scale: 0.65}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 20, overload_factor: 1.04}
    defence: {max_overloads: 0}
    sweeps:
      thresholds_mw: [10, 100]                       # may smaller operators stay undivided?
      shared_backends: 3                             # which of those may not share a backend?
