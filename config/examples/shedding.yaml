# A peak that the grid cannot serve. Without shedding_cost, the run stops and says where power is short.
#   chargeseg run --configfile config/examples/shedding.yaml
paper_studies: false
studies:
  shedding:
    title: A peak with shed load
    grid: {source: ieee-rts-24}
    charging: {source: config/rts24-stations.csv, hackable_operators: all, coincidence: 0.2}
    scenarios:
      peak: {load_scale: 1.1, rating_scale: 0.55, shedding_cost: 3000}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 50, overload_factor: 1.05}
    defence:
      max_overloads: 1
      plans:
        all-2: [deployable]
