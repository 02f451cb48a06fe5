# What it costs the grid operator to hold the lines so low that no attack overloads any, for three plans.
#   chargeseg run --configfile config/examples/reserve.yaml
paper_studies: false
studies:
  reserve:
    title: A reserve on the lines
    grid: {source: ieee-rts-24}
    charging: {source: config/rts24-stations.csv, hackable_operators: all, coincidence: 0.2}
    scenarios:
      stressed: {load_scale: 0.98, rating_scale: 0.65}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 50, overload_factor: 1.03}
    defence:
      max_overloads: 0
      plans: {}
      reserves:
        all-2: [unsegmented, uni_thres_40, deployable]
